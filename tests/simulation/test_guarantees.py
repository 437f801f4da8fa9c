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


@pytest.mark.parametrize(
    ("config", "settings", "grows"),
    [
        ("matching", [], False),
        ("markov", ["delta=0.5"], False),
        ("mixture", [], True),
    ],
)
def test_regret_is_flat_where_a_guarantee_applies_and_grows_under_a_mixture(
    config, settings, grows
):
    settings = [*settings, "policies=rabbi", "traces=1", "scaling=[2, 6, 18]", "episodes=300"]
    (found,) = regret_growths(study(run(load_spec(ROOT / f"configs/{config}.yaml", settings))))
    assert found.slope.low > 0.5 if grows else found.slope.high < 0.2
