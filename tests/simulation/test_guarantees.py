"""Which of the paper's guarantees covers a setting, and whether regret behaves as it says."""

import pytest

from rabbi_cli import load_spec, run
from rabbi_cli.report.growth import regret_growths
from tests.helpers import IID, REUSABLE, ROOT, rabbi, write_spec
from tests.report.pages import study


def chain(transition, **keys):
    rows = [[0.5, 0.3, 0.2], [0.1, 0.3, 0.6]]
    return {"arrivals": {"kind": "markov", "transition": transition, "probabilities": rows, **keys}}


SLOW = [[0.9, 0.1], [0.1, 0.9]]


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ({}, "Proposition 4.3 applies: arrivals are independent, with β = 0.25"),
        # The gap is 2δ, and 0.8⁴/2 is the first distance below ¼.
        (
            chain(SLOW),
            "4.5 applies: the chain starts in its stationary distribution, with β = 0.1, ",
        ),
        (chain(SLOW), "spectral gap = 0.2, mixing time = 4"),
        (chain([[0.999, 0.001], [0.001, 0.999]]), "spectral gap = 0.002, mixing time = 347"),
        (chain(SLOW, start=1), "Proposition 4.7 applies"),
        (chain(SLOW, start=[0.3, 0.7]), "No guarantee applies: the chain starts neither"),
        (chain([[0, 1], [1, 0]]), "never mixes"),
        (chain([[1, 0], [0, 1]], start=0), "no unique stationary distribution"),
        ({"arrivals": IID | {"probabilities": [0, 0.5, 0.5]}}, "No guarantee applies: β = 0"),
        ({"arrivals": {"kind": "mixture", "components": [IID, IID]}}, "Example 4.4"),
        ({"history": IID | {"probabilities": [1, 0, 0]}}, "a different model"),
        ({"problem": REUSABLE}, "with durations"),
    ],
)
def test_check_names_the_guarantee(tmp_path, keys, wanted):
    assert wanted in rabbi("check", write_spec(tmp_path, **keys)).stdout


def slope_of_regret(config, *settings):
    """How RABBI's regret grows with the scale k, in logarithms."""
    settings = [*settings, "policies=rabbi", "traces=1", "scaling=[2, 6, 18]", "episodes=300"]
    results = run(load_spec(ROOT / f"configs/{config}.yaml", settings))
    (growth,) = regret_growths(study(results))
    return growth.slope


def test_regret_is_flat_with_independent_arrivals():
    assert slope_of_regret("matching").high < 0.2


def test_regret_is_flat_on_a_chain_that_mixes():
    assert slope_of_regret("markov", "delta=0.5").high < 0.2


def test_regret_grows_under_a_mixture():
    assert slope_of_regret("mixture").low > 0.5
