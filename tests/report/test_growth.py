"""The curves of regret that a report finds in a study, and what it says of them."""

from rabbi_cli import run
from rabbi_cli.report.growth import growth_sentences, regret_growths
from tests.helpers import SECRETARY, spec
from tests.report.pages import study


def test_a_sweep_over_horizons_has_an_order_and_no_other_sweep_does():
    """With ample stock, `djsw` with ε = ½ loses the first half of the horizon."""
    sweep = {"problem.horizon": [64, 16, 256, 32], "seed": [1, 2, 3]}
    policies = ["greedy", {"kind": "djsw", "epsilon": 0.5}]
    given = spec(SECRETARY | {"capacity": 1e6}, policies, episodes=40, sweep=sweep)
    found = regret_growths(study(run(given)))
    assert [(curve.key_values["seed"], curve.growth.order) for curve in found] == [
        (seed, order) for seed in (1, 2, 3) for order in ("constant", "linear")
    ]


def test_an_unclear_order_is_given_with_the_orders_that_remain():
    results = study(run(spec(scaling=[1, 2, 4], policies="greedy")))
    (found,) = regret_growths(results)
    found = found._replace(growth=found.growth._replace(possible=("log", "sqrt")))
    assert "an unclear order (log T or √T) for greedy" in growth_sentences(results, [found])
