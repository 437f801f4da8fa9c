"""What can go wrong, by whose move it is next."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import NamedTuple

Keys = tuple[str | int, ...]


class InputError(ValueError):
    """The input is wrong. The message names the place and the cause; the exit status is 2."""


class RunError(RuntimeError):
    """Valid work failed while it ran. The exit status is 1."""


class TimeLimitError(RunError):
    """A solver ran out of its time before it had proved an optimum."""


class Failure(NamedTuple):
    """Why a task failed, as data that crosses any kind of connection."""

    cause: str
    episode: int | None = None  #: the one that failed, where that is known


class SpecError(Exception):
    """A wrong value under some keys of a spec, before it is known which file and line hold it."""

    def __init__(self, cause: str, *keys: str | int) -> None:
        super().__init__(cause)
        self.cause = cause
        self.keys: Keys = keys


@contextmanager
def under(*keys: str | int) -> Iterator[None]:
    """Place the SpecErrors raised inside under these keys."""
    try:
        yield
    except SpecError as invalid:
        invalid.keys = (*keys, *invalid.keys)
        raise


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest known one or, failing that, a list."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    shown = str(name)[:200]
    if nearest := get_close_matches(shown.casefold(), folded, n=1):
        return f"unknown {what} {shown!r}; did you mean {folded[nearest[0]]!r}?"
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return f"unknown {what} {shown!r}" + (f"; choose from: {listed}" if names else "")
