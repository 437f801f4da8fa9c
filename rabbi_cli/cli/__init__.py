"""The `rabbi` command: parse, call, print. A command imports what it needs when it runs."""

import gc
import os
import sys


def main() -> None:
    # Frequent collections and idle BLAS threads only slow the start.
    gc.set_threshold(50_000)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        from rabbi_cli.cli.app import app

        app(prog_name="rabbi")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        # The process is ending, so a last sweep over all its objects would be wasted.
        gc.freeze()
