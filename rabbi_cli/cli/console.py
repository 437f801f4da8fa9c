"""Terminal output. Results go to standard output, and messages go to standard error."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import typer

from rabbi_cli.support.errors import InputError, RunError
from rabbi_cli.support.log import LOGGER

#: The exit statuses, apart from 0.
_FAILED = 1
_BAD_INPUT = 2
_INTERRUPTED = 130
#: A table is laid out for this many columns, so that no number is cut short. A narrow terminal may
#: wrap its lines.
_TABLE_WIDTH = 10**4


def say(message: str) -> None:
    """Print a message for the user, apart from the command's results."""
    print(message, file=sys.stderr, flush=True)


class _Notices(logging.Handler):
    """Prints the package's notices to whatever standard error is at the time."""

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
        yield
        sys.stdout.flush()
    except InputError as error:
        say(f"error: {error}")
        raise typer.Exit(_BAD_INPUT) from None
    except RunError as error:
        say(f"error: {error}")
        raise typer.Exit(_FAILED) from None
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would fail to flush the rest at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        raise typer.Exit(_FAILED) from None
    except MemoryError:
        say("error: out of memory. Use a smaller file or grid, or a machine with more memory.")
        raise typer.Exit(_FAILED) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(_INTERRUPTED) from None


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
    Console(width=_TABLE_WIDTH, force_terminal=sys.stdout.isatty()).print(table, crop=False)
