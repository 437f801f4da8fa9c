"""The dense simplex certifies nearly all of its answers, and hands the others to HiGHS."""

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import LinearProgram
from rabbi_cli.solvers.registry import ScaledSolver
from rabbi_cli.solvers.simplex import dense
from rabbi_cli.support.arrays import BATCH_OF_ONE
from tests.solvers.lps import each_flavour, random_lps


@each_flavour
def test_it_seldom_needs_highs_even_after_many_pivots(flavour, monkeypatch):
    certified = []
    solve_batch = dense.solve_batch

    def recording(programs, bases, batch, work):
        solve_batch(programs, bases, batch, work)
        certified.extend(batch.certified)

    monkeypatch.setattr(dense, "solve_batch", recording)
    for seed in range(10):
        lps = random_lps(seed, flavour, 500)
        solver = ScaledSolver("auto", lps.objective, sparse.csc_array(lps.matrix))
        solver.solve(lps.rhs, lps.upper, np.zeros(500, int))
    assert np.mean(certified) > 0.99


def test_an_answer_that_is_not_certified_goes_to_highs():
    objective, matrix, rhs, upper = random_lps(3, "random", 1)
    solver = dense.DenseSimplex([LinearProgram(objective, sparse.csc_array(matrix))])
    wanted = solver.solve(rhs, upper, BATCH_OF_ONE).x
    assert not solver._fallback._models

    solver._bases.inverse[0] *= 1 + 1e-6  # as if errors had piled up in the inverse
    np.testing.assert_allclose(solver.solve(rhs, upper, BATCH_OF_ONE).x, wanted, atol=1e-9)
    assert solver._fallback._models
