"""Notices and warnings. The command prints them, and in Python they go to the logger `rabbi`."""

import logging
from functools import cache

LOGGER, COMPILING_LOGGER = "rabbi", "rabbi.compiling"


def notify(message: str) -> None:
    logging.getLogger(LOGGER).warning(message)


def warn(message: str) -> None:
    notify(f"warning: {message}")


@cache
def announce_compiling() -> None:
    logging.getLogger(COMPILING_LOGGER).warning(
        "Compiling code for its first use, which can take half a minute. Later runs reuse it."
    )
