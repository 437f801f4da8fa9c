"""One LP or integer program solved by the CBC program, with its answer checked.

PuLP writes the problem's file and reads the solution's. This module finds CBC and runs it.
"""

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

from rabbi_cli.solvers.highs import Highs
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import InputError, RunError, TimeLimitError
from rabbi_cli.support.processes import is_alive, stop_process_tree
from rabbi_cli.support.tolerances import FEASIBILITY

#: CBC writes 8 digits, so its answers are checked to 6.
_TOLERANCE = 1e-6
#: Recent builds convert rows to bounds before solving, and lose those rows' duals. This option
#: fixes most cases. Older builds don't support it, so it is passed only after a wrong answer.
_KEEP_ROWS = ["-boundPropLevel", "off"]
#: A release prints "Version: 2.10.3", and a later build "CBC devel (git:4e30be6) — COIN-OR …".
_VERSION = re.compile(r"^(?:Version:|CBC) +(.+?) *(?:—.*)?$", re.MULTILINE)
#: The longest timeout that every platform accepts, in seconds.
_MAX_TIMEOUT = 2e6
#: On Windows, this keeps CBC from opening a console.
_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)
#: A temporary folder's name starts with this and a process id, so that orphans can be found.
_FOLDER_PREFIX = "rabbi-cbc-"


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
    """Return CBC's x and duals, to the 8 digits that it writes.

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
    return Highs(objective, matrix).solve_one(rhs, upper)


@cache
def cbc_path() -> str:
    """The path of a `cbc` on PATH, or else of the one in cbcbox, or else of the one in PuLP."""
    on_path = shutil.which("cbc")
    if on_path:
        return str(Path(on_path).absolute())
    with suppress(ImportError):
        import cbcbox

        return str(cbcbox.cbc_bin_path())
    return str(Path(pulp.PULP_CBC_CMD.pulp_cbc_path).absolute())


def cbc_version() -> str:
    """CBC's version, from a trial solve that detects a missing or broken CBC before a run."""
    path = Path(cbc_path())
    modified = path.stat().st_mtime_ns if path.exists() else 0
    return _version_of(path, modified)


def clear_scratch() -> None:
    """Remove the temporary folders of processes that were killed in the middle of a call."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_FOLDER_PREFIX}*-*"):
        owner = folder.name.removeprefix(_FOLDER_PREFIX).split("-")[0]
        if owner.isdecimal() and not is_alive(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)


@cache
def _version_of(path: Path, modified: int) -> str:
    """Maximise x with 2x ≤ 1. The time of modification makes a replaced program be tried anew."""
    trial = _BoundedProgram(np.ones(1), sparse.csc_array([[2.0]]), np.ones(1), np.ones(1))
    try:
        answer = _solve(trial, integral=False, options=[], seconds=math.inf)
        if answer.x[0] != 0.5:
            raise RunError(f"CBC ({path}) gave a wrong answer to a trial LP")
    except RunError as error:
        raise InputError(
            f"{error}\nInstall a working CBC: `pip install cbcbox`, `apt install coinor-cbc` or "
            "`brew install cbc`. A `cbc` on PATH takes precedence. Or set `solver: auto`, which "
            "needs no CBC."
        ) from None
    return answer.version


def _solve(program: _BoundedProgram, integral: bool, options: list[str], seconds: float) -> _Answer:
    """Call CBC once, passing only the columns with a positive upper bound and the rows they use."""
    objective, matrix, rhs, upper = program
    columns = np.flatnonzero(upper > 0)
    by_row = matrix[:, columns].tocsr()
    rows = np.flatnonzero(np.diff(by_row.indptr))
    duals = np.zeros(len(rhs))
    if len(rows) == 0:
        return _Answer(np.where(objective > 0, upper, 0.0), duals)

    lp = _pulp_problem(program, by_row, rows, columns, integral)
    try:
        values, prices, output = _run_cbc(lp, _arguments(integral, options), seconds)
    except subprocess.TimeoutExpired:
        raise TimeLimitError from None
    except (OSError, subprocess.CalledProcessError, IndexError, ValueError) as error:
        raise RunError(f"CBC ({cbc_path()}) failed: {error}") from None

    x = np.zeros(len(upper))
    x[columns] = [values[f"x{j}"] for j in columns]
    duals[rows] = [-prices[f"r{i}"] for i in rows]
    if (matrix @ x > rhs + _row_tolerance(matrix, x)).any():
        raise RunError("CBC gave an answer that doesn't fit the stock")
    version = _VERSION.search(output)
    return _Answer(x, duals, version[1].strip() if version else "unknown")


def _pulp_problem(
    program: _BoundedProgram, by_row: sparse.csr_array, rows: Ints, columns: Ints, integral: bool
) -> pulp.LpProblem:
    """State these rows and columns as a minimisation. `by_row` is the matrix of those columns."""
    lp = pulp.LpProblem("lp", pulp.LpMinimize)
    category = pulp.LpInteger if integral else pulp.LpContinuous
    variables = [lp.add_variable(f"x{j}", 0, float(program.upper[j]), category) for j in columns]
    costs = -program.objective[columns]
    lp += pulp.LpAffineExpression(zip(variables, costs.tolist(), strict=True))
    for i in rows:
        entries = slice(by_row.indptr[i], by_row.indptr[i + 1])
        row_variables = [variables[j] for j in by_row.indices[entries]]
        terms = zip(row_variables, by_row.data[entries].tolist(), strict=True)
        lp += pulp.LpAffineExpression(terms) <= float(program.rhs[i]), f"r{i}"
    return lp


def _arguments(integral: bool, options: list[str]) -> list[str]:
    """CBC's commands for solving to proven optimality."""
    tolerances = ["-primalT", str(FEASIBILITY), "-integerT", str(FEASIBILITY)]
    solve = ["-ratio", "0", "-allow", "0", "-solve"] if integral else ["-initialSolve"]
    return [*tolerances, *options, *solve]


def _run_cbc(
    lp: pulp.LpProblem, arguments: list[str], seconds: float
) -> tuple[dict[str, float], dict[str, float], str]:
    """Return the variables' values and the rows' duals by their names, and what CBC printed.

    `lp.solve` can't be used, since it splits its command line at spaces, as
    `test_pulps_own_command_fails_in_a_folder_with_spaces` shows. It also leaves CBC running after
    an interrupt, which `test_ctrl_c_in_the_middle_of_cbc_leaves_no_file_or_process` forbids.
    """
    with tempfile.TemporaryDirectory(prefix=f"{_FOLDER_PREFIX}{os.getpid()}-") as folder:
        variables, variable_names, row_names, _ = lp.writeMPS(Path(folder, "lp.mps"), rename=True)
        write_solution = ["-printingOptions", "all", "-solution", "lp.sol"]
        output = _run_program([cbc_path(), "lp.mps", *arguments, *write_solution], folder, seconds)
        _, values, _, prices, _, status = pulp.COIN_CMD().readsol_MPS(
            Path(folder, "lp.sol"), lp, variables, variable_names, row_names
        )
    # PuLP returns two statuses. Only the last tells a stopped solve from a proved optimum.
    if status != pulp.LpSolutionOptimal:
        raise RunError(f"CBC stopped without a proved optimum ({pulp.LpSolution[status]})")
    return values, prices, output


def _run_program(command: list[str], folder: str, seconds: float) -> str:
    """Run a program in a folder, and return what it printed."""
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        creationflags=_NO_WINDOW,
    ) as process:
        try:
            output, _ = process.communicate(timeout=seconds if seconds < _MAX_TIMEOUT else None)
        except BaseException:
            # The `cbc` on PATH may be a script that started the real one.
            stop_process_tree(process.pid)
            raise
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return output.decode(errors="replace")


def _proves_optimal(program: _BoundedProgram, x: Floats, duals: Floats) -> bool:
    """Check complementary slackness: only tight rows have a price, and x follows reduced costs."""
    objective, matrix, rhs, upper = program
    has_slack = rhs - matrix @ x > _row_tolerance(matrix, x)
    reduced = objective - matrix.T @ duals
    noise = _TOLERANCE * (1 + np.abs(objective) + abs(matrix).T @ np.abs(duals))
    could_rise = upper - x > _TOLERANCE * (1 + upper)
    could_fall = x > _TOLERANCE
    return bool(
        (duals >= -_TOLERANCE).all()
        and (duals[has_slack] <= _TOLERANCE).all()
        and (reduced <= noise)[could_rise].all()
        and (reduced >= -noise)[could_fall].all()
    )


def _row_tolerance(matrix: sparse.csc_array, x: Floats) -> Floats:
    """How far each row's use may be off, given the digits that CBC writes of x."""
    return _TOLERANCE * (1 + abs(matrix) @ np.abs(x))
