"""The `rabbi` command. Each subcommand delays its imports until it runs, so `--help` is fast."""

import gc
import os
import sys

from rabbi_cli.support.processes import reuse_freed_memory

#: The number of allocations between garbage collections. With Python's default, the collections
#: during imports add about 0.3 s to a command's start, which may take 2 s in all.
_GC_THRESHOLD = 250_000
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


def prepare_process() -> None:
    """Set up a process that is the command's own, before it imports any numerical library."""
    # Address space may be limited, as by `ulimit -v`. OpenBLAS reserves some for a thread on each
    # core, and PyArrow's own allocator reserves 1 GB.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    gc.set_threshold(_GC_THRESHOLD)
    reuse_freed_memory()
