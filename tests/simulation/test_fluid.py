"""The fluid bound with durations, whose large LPs may go to the interior point method."""

import pytest

from rabbi_cli.simulation import fluid
from rabbi_cli.solvers.highs import Highs
from tests.helpers import PACKING, REUSABLE, built, spec

#: The last type holds both resources.
TIMED_PACKING = PACKING | {"capacity": [1, 3], "durations": [2, 4, 3]}
TINY_AMOUNTS = {"capacity": [1e-9, 3], "uses": [[1e-9, 0], [0, 2], [1e-9, 1]]}


@pytest.fixture
def interior_point_runs(monkeypatch):
    """Whether each run of the interior point method proved an optimum."""
    proved = []
    run_from_scratch = Highs._run_from_scratch

    def recording(highs, option, value):
        is_proved = run_from_scratch(highs, option, value)
        if value == "ipm":
            proved.append(is_proved)
        return is_proved

    monkeypatch.setattr(Highs, "_run_from_scratch", recording)
    return proved


@pytest.mark.parametrize(
    ("problem", "runs"),
    [
        (TIMED_PACKING, [True]),
        (TIMED_PACKING | TINY_AMOUNTS, [True]),
        (TIMED_PACKING | {"rewards": [5, 5e12, 9]}, []),
        (REUSABLE, []),
    ],
    ids=["packing", "tiny amounts", "rewards of a wide range", "matching"],
)
def test_only_a_large_packing_goes_to_the_interior_point_method_and_keeps_its_value(
    problem, runs, interior_point_runs, monkeypatch
):
    setting, _ = built(spec(problem, solver="highs"))
    by_simplex = setting.fluid()
    assert interior_point_runs == []

    monkeypatch.setattr(fluid, "_FEW_NONZEROS", 0)
    assert setting.fluid() == pytest.approx(by_simplex, rel=1e-12)
    assert interior_point_runs == runs
