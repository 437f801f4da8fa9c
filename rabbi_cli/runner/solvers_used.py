"""The solvers that a run really uses, which aren't always the one that its spec names."""

from collections.abc import Iterable

from rabbi_cli.calendar.log import REPORTED
from rabbi_cli.runner.grid import Cell
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.solvers.wide_range import is_wide


def benchmark_solver(cell: Cell) -> SolverName:
    """Return the solver of a cell's hindsight optimum. Offers have only a compiled one."""
    setting = cell.setting
    if setting.problem.dynamics.customers:
        return "auto"
    rewards = setting.problem.reward
    if setting.problem.calendar is not None:
        played = setting.bookings.played(REPORTED)
        rewards = played.reward[played.uncancelled]
    return "highs" if is_wide(rewards) else setting.solver


def policy_solver(cell: Cell) -> SolverName:
    """Return the solver of a cell's policy or, if the policy reads no traces, of its benchmark."""
    problem = cell.setting.problem
    if not cell.traces_used:
        return benchmark_solver(cell)
    if problem.dynamics.customers or problem.calendar is not None:
        return "auto"
    return cell.setting.policy_solver


def solvers_used(cells: Iterable[Cell]) -> list[SolverName]:
    """Return the solvers of these cells, each once."""
    pairs = ((benchmark_solver(cell), policy_solver(cell)) for cell in cells)
    return list(dict.fromkeys(name for pair in pairs for name in pair))
