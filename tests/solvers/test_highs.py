"""HiGHS tries its other methods when one stops short of the optimum."""

from itertools import count

import pytest
from scipy import sparse

from benchmarks.revenue import SEED, random_matching
from rabbi_cli import RunError
from rabbi_cli.solvers.highs import Highs
from rabbi_cli.solvers.registry import solve_by_interior_point
from tests.helpers import built, choices, spec
from tests.solvers.lps import check_against_scipy, random_lps, scipy_optimum


def fail_first_runs(monkeypatch, failures):
    real_run = Highs._run
    runs = count()
    monkeypatch.setattr(Highs, "_run", lambda self: real_run(self) and next(runs) >= failures)


def test_it_gets_past_an_lp_on_which_its_dual_simplex_stalls():
    policy = {"kind": "rabbi", "count_current": True}
    given = spec(policies=[policy], seed=SEED) | random_matching(6)
    on_highs = choices(*built(given | {"solver": "highs"}), [11])
    on_auto = choices(*built(given | {"solver": "auto"}), [11])
    assert on_highs == on_auto


@pytest.mark.parametrize("failures", [1, 2, 3])
def test_each_other_method_finds_the_optimum(monkeypatch, failures):
    fail_first_runs(monkeypatch, failures)
    check_against_scipy("highs", random_lps(1, "random", 3))


def test_the_simplex_takes_over_if_the_interior_point_method_fails(monkeypatch):
    objective, matrix, (rhs,), (upper,) = random_lps(1, "random", 1)
    monkeypatch.setattr(Highs, "_run_from_scratch", lambda *_: False)
    x = solve_by_interior_point(objective, sparse.csc_array(matrix), rhs, upper)
    _, best = scipy_optimum(objective, matrix, rhs, upper)
    assert objective @ x == pytest.approx(best)


def test_it_is_an_error_if_every_method_fails(monkeypatch):
    fail_first_runs(monkeypatch, 4)
    with pytest.raises(RunError, match="proved"):
        check_against_scipy("highs", random_lps(1, "random", 3))
