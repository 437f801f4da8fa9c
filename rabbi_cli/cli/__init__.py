"""The `rabbi` command: parse, call, print. A command imports what it needs when it runs."""

import gc
import sys

from rabbi_cli.support.startup import tune_interpreter


def main() -> None:
    tune_interpreter()
    try:
        from rabbi_cli.cli.app import app

        app(prog_name="rabbi")
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        # After Ctrl-C inside any `exec`, as in an import's named tuple, CPython would end by that
        # signal and not with our status. Another `exec` makes it forget.
        exec("")
        # The process is ending, so a last sweep over all its objects would be wasted.
        gc.freeze()
