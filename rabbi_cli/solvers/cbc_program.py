"""The CBC program: where it is, and how it is run."""

import re
import shutil
import subprocess
from contextlib import suppress
from functools import cache
from pathlib import Path

import pulp

from rabbi_cli.solvers.cbc_folders import scratch_folder
from rabbi_cli.support.errors import RunError, TimeLimitError
from rabbi_cli.support.processes import stop_process_tree
from rabbi_cli.support.tolerances import FEASIBILITY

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
