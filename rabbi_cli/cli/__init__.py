"""The `rabbi` command. Each subcommand delays its imports until it runs, so `--help` is fast."""

import gc
import sys

from rabbi_cli.support.processes import prepare_process

#: The exit status after Ctrl-C.
_INTERRUPTED = 130


def main() -> None:
    """Run the command that the program's arguments name."""
    prepare_process()
    try:
        # Ctrl-C during this import must show no traceback either.
        from rabbi_cli.cli.app import app

        app(prog_name="rabbi")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    finally:
        # If Ctrl-C interrupts an `exec`, such as one that builds a named tuple during an import,
        # CPython exits by that signal instead of with our status. Another `exec` clears that state.
        exec("")
        # The process is ending, so a final garbage collection would be wasted.
        gc.freeze()
