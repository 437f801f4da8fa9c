"""Rough costs of solving, to size tasks and to skip what is out of reach. No result uses them."""

from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.program import static_rows, timed_nonzeros
from rabbi_cli.solvers.protocol import SolverName, suits_dense


def static_seconds(problem: Problem, solver: SolverName) -> float:
    """One re-solve of LP(S, Z) among many."""
    rows, columns = static_rows(problem), len(problem.reward)
    if problem.hidden is not None:
        rows, columns = rows + problem.hidden.values.size, columns + problem.hidden.values.size
    if solver == "auto" and suits_dense(rows, columns):
        return (1e-8 + 5e-10 * rows) * (rows + columns)
    if solver != "cbc":
        return 6e-5 + 5e-7 * columns
    # The more bases an LP has, the more often the cache misses.
    misses = min(1.0, (rows * columns / 1200) ** 2) if suits_dense(rows, columns) else 1.0
    return 3e-7 + misses * (4e-3 + 1e-5 * min(columns, problem.horizon))


def timed_seconds(problem: Problem, solver: SolverName, cells: float) -> float:
    """One re-solve of the time-indexed LP."""
    entries = timed_nonzeros(problem, cells)
    return 5e-3 + 3e-6 * entries if solver == "cbc" else 2e-4 + 8e-8 * entries
