"""Notices and warnings. The command prints them, and in Python they go to the logger `rabbi`."""

import logging
from functools import cache

LOGGER = "rabbi"
#: The notice about compiling has its own logger, so that a worker can pass it on.
COMPILING_LOGGER = "rabbi.compiling"


def notify(message: str) -> None:
    """Tell the user something that needs no action."""
    logging.getLogger(LOGGER).warning(message)


def warn(message: str) -> None:
    """Tell the user of something that is probably a mistake, but stops nothing."""
    notify(f"warning: {message}")


@cache
def announce_compiling() -> None:
    """Explain the wait for the compiler, once in each process."""
    logging.getLogger(COMPILING_LOGGER).warning(
        "Compiling code for its first use, which can take half a minute. Later runs reuse it."
    )
