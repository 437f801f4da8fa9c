"""Terminal output. Results go to standard output, and messages go to standard error."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from rabbi_cli.support.errors import InputError, RunError
from rabbi_cli.support.log import LOGGER
from rabbi_cli.support.startup import defer_unused_imports


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


@contextmanager
def exit_status() -> Iterator[None]:
    """Exit without a traceback: with 2 for bad input, 1 for a failure and 130 for Ctrl-C."""
    logging.getLogger(LOGGER).handlers = [_Notices()]
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        defer_unused_imports()
        yield
        sys.stdout.flush()
    except (InputError, RunError) as error:
        say(f"error: {error}")
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        raise typer.Exit(1) from None
    except MemoryError:
        say("error: out of memory. Use a smaller file or grid, or a machine with more memory.")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(130) from None


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> None:
    """Align the first `text_columns` to the left, and the rest, which hold numbers, right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="left" if position < text_columns else "right")
    for row in rows:
        table.add_row(*map(Text, row))
    # A narrow terminal may wrap a line, but no number is ever cut short.
    Console(width=10**4, force_terminal=sys.stdout.isatty()).print(table, crop=False)
