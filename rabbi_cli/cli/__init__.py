"""The `rabbi` command. Each subcommand delays its imports until it runs, so `--help` is fast."""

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
        # If Ctrl-C interrupts an `exec`, such as one that builds a named tuple during an import,
        # CPython exits by that signal instead of with our status. Another `exec` clears that state.
        exec("")
        # The process is ending, so a final garbage collection would be wasted.
        gc.freeze()
