"""The sentences on the types on which a policy loses."""

from rabbi_cli import run
from rabbi_cli.report.explanation import explanation
from rabbi_cli.report.ranking import rank
from tests.helpers import SECRETARY, spec
from tests.report.pages import study


def test_the_page_says_where_a_policy_loses():
    """The low request comes first, and `greedy` gives it the only unit."""
    arrivals = {"kind": "table", "probabilities": [[0, 0, 1], [1, 0, 0]]}
    problem = SECRETARY | {"horizon": 2, "capacity": 1}
    found = study(run(spec(problem, ["greedy", "dp"], arrivals=arrivals)))
    assert explanation(found, rank(found)) == (
        "dp earns 10 per episode.",
        [
            "greedy earns 8 less. It loses most on type 0 (10), where it accepts 1 fewer request. "
            "It gains most on type 2 (2), where it accepts 1 more request."
        ],
    )
