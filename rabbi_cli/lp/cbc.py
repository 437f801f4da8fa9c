"""One call to CBC, through PuLP."""

import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pulp
from scipy import sparse

from rabbi_cli.errors import InputError, RunError
from rabbi_cli.lp.scratch import scratch_folder
from rabbi_cli.model.arrays import Floats

_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


@cache
def cbc_path() -> str:
    """A `cbc` on PATH, or else PuLP's own, which is built for Intel only on macOS."""
    bundled = pulp.LpSolver_CMD.executableExtension(pulp.apis.coin_api.pulp_cbc_path)
    return str(Path(shutil.which("cbc") or bundled).absolute())


class _Cbc(pulp.COIN_CMD):  # type: ignore[misc]
    """PuLP's CBC command, in a folder of its own that goes with all that is in it.

    PuLP splits its command line at spaces, so the files are named relative to that folder.
    """

    def solve_CBC(self, lp: pulp.LpProblem, use_mps: bool = True) -> int:
        with scratch_folder() as scratch:
            names = lp.writeMPS(str(Path(scratch, "lp.mps")), rename=1)[:3]
            solve = ["-ratio", "0", "-allow", "0", "-solve"] if self.mip else ["-initialSolve"]
            tolerances = ["-primalT", "1e-9", "-integerT", "1e-9"]
            write = ["-printingOptions", "all", "-solution", "lp.sol"]
            subprocess.run(
                [self.path, "lp.mps", *tolerances, *solve, *write],
                cwd=scratch,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                creationflags=_NO_WINDOW,
                check=True,
            )
            status, values, _, duals, _, proof = self.readsol_MPS(
                Path(scratch, "lp.sol"), lp, *names
            )
        lp.assignVarsVals(values)
        lp.assignConsPi(duals)
        lp.assignStatus(status, proof)
        return status


def call_cbc(
    objective: Floats, matrix: sparse.csc_array, rhs: Floats, upper: Floats, whole: bool = False
) -> tuple[Floats, Floats]:
    """CBC's x and duals, to the 8 digits that it writes. It sees only the variables with demand."""
    x, duals = np.zeros(len(upper)), np.zeros(len(rhs))
    live = np.flatnonzero(upper > 0)
    rows = matrix[:, live].tocsr()
    if not rows.nnz:
        return np.where(objective > 0, upper, 0.0), duals

    lp = pulp.LpProblem("lp", pulp.LpMinimize)
    category = pulp.LpInteger if whole else pulp.LpContinuous
    variables = [lp.add_variable(f"x{j}", 0, float(upper[j]), category) for j in live]
    lp += pulp.LpAffineExpression(zip(variables, (-objective[live]).tolist(), strict=True))
    constraints = {}
    for i in np.flatnonzero(np.diff(rows.indptr)):
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        terms = zip(
            (variables[j] for j in rows.indices[span]), rows.data[span].tolist(), strict=True
        )
        constraints[i] = pulp.LpAffineExpression(terms) <= float(rhs[i])
        lp += constraints[i], f"r{i}"

    _solve_to_proof(lp, whole)
    x[live] = [variable.varValue for variable in variables]
    duals[list(constraints)] = [-constraint.pi for constraint in constraints.values()]
    if (matrix @ x > rhs + 1e-6 * (1 + abs(matrix) @ np.abs(x))).any():
        raise RunError("CBC gave an answer that doesn't fit the stock")
    return x, duals


def _solve_to_proof(lp: pulp.LpProblem, whole: bool) -> None:
    """PuLP's `status` calls a stopped solve optimal; its `sol_status` doesn't."""
    try:
        lp.solve(_Cbc(path=cbc_path(), msg=False, mip=whole))
    except (OSError, subprocess.CalledProcessError, IndexError, ValueError) as error:
        raise RunError(f"CBC ({cbc_path()}) failed: {error}") from None
    if lp.sol_status != pulp.LpSolutionOptimal:
        raise RunError(f"CBC stopped without a proved optimum ({pulp.LpSolution[lp.sol_status]})")


def check_cbc() -> None:
    """Find a missing or foreign CBC with one trial solve, before any real work."""
    try:
        x, _ = call_cbc(np.ones(1), sparse.csc_array([[2.0]]), np.ones(1), np.ones(1))
        if x[0] != 0.5:
            raise RunError(f"CBC ({cbc_path()}) gave a wrong answer to a trial LP")
    except RunError as error:
        raise InputError(
            f"{error}\nPut a working `cbc` on PATH: `pip install cbcbox` (it has a wheel for Apple "
            "silicon), `apt install coinor-cbc` or `brew install cbc`. Or set `solver: auto`, "
            "which needs no CBC."
        ) from None
