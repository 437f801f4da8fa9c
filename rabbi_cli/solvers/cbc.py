"""One LP or integer program solved by CBC, through PuLP, with its answer checked."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pulp
from scipy import sparse

from rabbi_cli.solvers.cbc_program import cbc_path, run_cbc
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats
from rabbi_cli.support.errors import InputError, RunError

#: CBC writes 8 digits, so its answers are checked to 6.
_TOLERANCE = 1e-6
#: Recent builds convert rows to bounds before solving, and lose those rows' duals. This option
#: fixes most cases. Older builds don't support it, so it is passed only after a wrong answer.
_KEEP_ROWS = ["-boundPropLevel", "off"]


class _BoundedProgram(NamedTuple):
    objective: Floats
    matrix: sparse.csc_array
    rhs: Floats
    upper: Floats


class _Answer(NamedTuple):
    x: Floats
    duals: Floats
    version: str = ""


def call_cbc(
    objective: Floats,
    matrix: sparse.csc_array,
    rhs: Floats,
    upper: Floats,
    integral: bool = False,
    seconds: float = math.inf,
) -> tuple[Floats, Floats]:
    """CBC's x and duals, to the 8 digits that it writes.

    An LP's duals must prove its x optimal. If CBC's duals don't, HiGHS solves that LP instead.
    """
    program = _BoundedProgram(objective, matrix, rhs, upper)
    x, duals, _ = _solve(program, integral, [], seconds)
    if integral or _proves_optimal(program, x, duals):
        return x, duals
    # Some builds stop at an option that they don't know.
    with suppress(RunError):
        x, duals, _ = _solve(program, integral, _KEEP_ROWS, seconds)
        if _proves_optimal(program, x, duals):
            return x, duals
    from rabbi_cli.solvers.highs import Highs

    solution = Highs(objective, matrix).solve(rhs[None], upper[None], BATCH_OF_ONE)
    return solution.x[0], solution.duals[0]


def _solve(program: _BoundedProgram, integral: bool, options: list[str], seconds: float) -> _Answer:
    """Call CBC once, passing only the variables with a positive upper bound."""
    objective, matrix, rhs, upper = program
    x, duals = np.zeros(len(upper)), np.zeros(len(rhs))
    active = np.flatnonzero(upper > 0)
    rows = matrix[:, active].tocsr()
    if not rows.nnz:
        return _Answer(np.where(objective > 0, upper, 0.0), duals)

    lp = pulp.LpProblem("lp", pulp.LpMinimize)
    category = pulp.LpInteger if integral else pulp.LpContinuous
    variables = [lp.add_variable(f"x{j}", 0, float(upper[j]), category) for j in active]
    lp += pulp.LpAffineExpression(zip(variables, (-objective[active]).tolist(), strict=True))
    constraints = {}
    for i in np.flatnonzero(np.diff(rows.indptr)):
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        terms = zip(
            (variables[j] for j in rows.indices[span]), rows.data[span].tolist(), strict=True
        )
        constraints[i] = pulp.LpAffineExpression(terms) <= float(rhs[i])
        lp += constraints[i], f"r{i}"

    version = run_cbc(lp, integral, options, seconds)
    x[active] = [variable.varValue for variable in variables]
    duals[list(constraints)] = [-constraint.pi for constraint in constraints.values()]
    if (matrix @ x > rhs + _TOLERANCE * (1 + abs(matrix) @ np.abs(x))).any():
        raise RunError("CBC gave an answer that doesn't fit the stock")
    return _Answer(x, duals, version)


def _proves_optimal(program: _BoundedProgram, x: Floats, duals: Floats) -> bool:
    """Check complementary slackness: only tight rows have a price, and x follows reduced costs."""
    objective, matrix, rhs, upper = program
    sizes = abs(matrix)
    spare = rhs - matrix @ x > _TOLERANCE * (1 + sizes @ np.abs(x))
    reduced = objective - matrix.T @ duals
    noise = _TOLERANCE * (1 + np.abs(objective) + sizes.T @ np.abs(duals))
    could_rise, could_fall = upper - x > _TOLERANCE * (1 + upper), x > _TOLERANCE
    return bool(
        (duals >= -_TOLERANCE).all()
        and (duals[spare] <= _TOLERANCE).all()
        and (reduced <= noise)[could_rise].all()
        and (reduced >= -noise)[could_fall].all()
    )


def cbc_version() -> str:
    """CBC's version, from a trial solve that detects a missing or broken CBC before a run."""
    path = Path(cbc_path())
    return _version_of(path, path.stat().st_mtime_ns if path.exists() else 0)


@cache
def _version_of(path: Path, modified: int) -> str:
    trial = _BoundedProgram(np.ones(1), sparse.csc_array([[2.0]]), np.ones(1), np.ones(1))
    try:
        answer = _solve(trial, False, [], math.inf)
        if answer.x[0] != 0.5:
            raise RunError(f"CBC ({path}) gave a wrong answer to a trial LP")
    except RunError as error:
        raise InputError(
            f"{error}\nInstall a working CBC: `pip install cbcbox`, `apt install coinor-cbc` or "
            "`brew install cbc`. A `cbc` on PATH takes precedence. Or set `solver: auto`, which "
            "needs no CBC."
        ) from None
    return answer.version
