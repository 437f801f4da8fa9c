"""One LP or integer program solved by CBC, through PuLP, with its answer checked."""

import math
import os
import re
import shutil
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pulp
from scipy import sparse

from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats
from rabbi_cli.support.errors import InputError, RunError, TimeLimitError
from rabbi_cli.support.processes import is_alive, stop_process_tree
from rabbi_cli.support.tolerances import FEASIBILITY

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


_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
#: A release prints "Version: 2.10.3", and a later build "CBC devel (git:4e30be6) — COIN-OR …".
_VERSION = re.compile(r"^(?:Version:|CBC) +(.+?) *(?:—.*)?$", re.MULTILINE)
#: The longest timeout that every platform accepts, in seconds.
_MAX_TIMEOUT = 2e6


@cache
def cbc_path() -> str:
    """The path of a `cbc` on PATH, or else of the one in cbcbox, or else of the one in PuLP."""
    if found := shutil.which("cbc"):
        return str(Path(found).absolute())
    with suppress(ImportError):
        import cbcbox

        return str(cbcbox.cbc_bin_path())
    bundled = pulp.LpSolver_CMD.executableExtension(pulp.apis.coin_api.pulp_cbc_path)
    return str(Path(bundled).absolute())


def run_cbc(lp: pulp.LpProblem, integral: bool, options: list[str], seconds: float) -> str:
    """Solve to proven optimality, leaving the solution in `lp`. Returns CBC's version."""
    command = _Command(integral, options, seconds)
    try:
        lp.solve(command)
    except subprocess.TimeoutExpired:
        raise TimeLimitError from None
    except (OSError, subprocess.CalledProcessError, IndexError, ValueError) as error:
        raise RunError(f"CBC ({cbc_path()}) failed: {error}") from None
    # PuLP's `status` calls a stopped solve optimal; its `sol_status` doesn't.
    if lp.sol_status != pulp.LpSolutionOptimal:
        raise RunError(f"CBC stopped without a proved optimum ({pulp.LpSolution[lp.sol_status]})")
    found = _VERSION.search(command.output)
    return found[1].strip() if found else "unknown"


class _Command(pulp.COIN_CMD):  # type: ignore[misc]
    """PuLP's CBC command, run in a temporary folder that is deleted afterwards.

    PuLP splits its command line at spaces, so the files are named relative to that folder.
    """

    def __init__(self, integral: bool, options: list[str], seconds: float) -> None:
        super().__init__(path=cbc_path(), msg=False, mip=integral)
        solve = ["-ratio", "0", "-allow", "0", "-solve"] if integral else ["-initialSolve"]
        self._arguments = [
            "-primalT",
            str(FEASIBILITY),
            "-integerT",
            str(FEASIBILITY),
            *options,
            *solve,
        ]
        self._timeout = seconds if seconds < _MAX_TIMEOUT else None
        self.output = ""

    def solve_CBC(self, lp: pulp.LpProblem, use_mps: bool = True) -> int:
        with scratch_folder() as scratch:
            names = lp.writeMPS(str(Path(scratch, "lp.mps")), rename=1)[:3]
            write = ["-printingOptions", "all", "-solution", "lp.sol"]
            self._run([self.path, "lp.mps", *self._arguments, *write], scratch)
            status, values, _, duals, _, proof = self.readsol_MPS(
                Path(scratch, "lp.sol"), lp, *names
            )
        lp.assignVarsVals(values)
        lp.assignConsPi(duals)
        lp.assignStatus(status, proof)
        return status

    def _run(self, command: list[str], folder: str) -> None:
        with subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=_NO_WINDOW,
        ) as process:
            try:
                self.output = process.communicate(timeout=self._timeout)[0].decode(errors="replace")
            except BaseException:
                # The `cbc` on PATH may be a script that started the real one.
                stop_process_tree(process.pid)
                raise
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)


_PREFIX = "rabbi-cbc-"


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=f"{_PREFIX}{os.getpid()}-")


def clear_scratch() -> None:
    """Remove the folders of processes that were killed in the middle of a call."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*-*"):
        owner = folder.name.removeprefix(_PREFIX).split("-")[0]
        if owner.isdecimal() and not is_alive(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)
