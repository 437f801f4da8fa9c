"""The errors that the package raises."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import NamedTuple

#: The path from the top of a spec to one of its values: keys of mappings, and indices of lists.
Keys = tuple[str | int, ...]
#: A message about an unknown name shows this many of its characters, and this many known names.
_MAX_NAME_LENGTH = 200
_MAX_LISTED_NAMES = 20


class InputError(ValueError):
    """The input is wrong. A command then exits with status 2.

    Args:
        message: Names the file, the location in the file and the cause.

    Example:
        >>> from rabbi_cli import load_spec
        >>> try:
        ...     load_spec("missing.yaml")
        ... except InputError as error:
        ...     print(error)
        missing.yaml: can't be read: No such file or directory
    """


class RunError(RuntimeError):
    """The input is valid, but the run failed. A command then exits with status 1.

    Args:
        message: Names the cell, the episode and the cause.

    Example:
        >>> from rabbi_cli import Policy, run
        >>> class Broken(Policy):
        ...     def decide(self, requests):
        ...         return 1 / 0
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": [{"kind": "python", "class": Broken}],
        ... }
        >>> try:
        ...     run(spec)
        ... except RunError as error:
        ...     print(str(error).splitlines()[-1])
        ZeroDivisionError: division by zero
    """


class TimeLimitError(RunError):
    """A solver reached its time limit before proving optimality."""


class EpisodeError(Exception):
    """A failure in a batch of episodes, with the failed episode's batch index if it is known."""

    def __init__(self, batch_index: int | None, cause: str) -> None:
        super().__init__(cause)
        self.batch_index = batch_index


class InfeasibleActionError(EpisodeError):
    """A policy chose an option that isn't feasible."""


class UnsupportedProblemError(EpisodeError, ValueError):
    """A class asks for an LP, or gives a form of action, that this kind of problem doesn't have.

    It stops a run like any failure. `check_policy` leaves the problem out.
    """

    def __init__(self, cause: str) -> None:
        super().__init__(None, cause)


class Failure(NamedTuple):
    """The reason why a task failed, as plain data that can be sent over any connection."""

    cause: str
    episode: int | None = None  #: the episode that failed, if it is known


class SpecError(Exception):
    """An invalid value in a spec, located by its keys. The file and line are added later."""

    def __init__(self, cause: str, *keys: str | int) -> None:
        super().__init__(cause)
        self.cause = cause
        self.keys: Keys = keys


@contextmanager
def under_keys(*keys: str | int) -> Iterator[None]:
    """Prepend these keys to the keys of any SpecError that is raised inside the block."""
    try:
        yield
    except SpecError as invalid:
        invalid.keys = (*keys, *invalid.keys)
        raise


def nearest_name(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` is probably a misspelling of, if there is one."""
    folded = {candidate.casefold(): candidate for candidate in known}
    matches = get_close_matches(name.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Describe an unknown name. Suggest the closest known name, or else list the known names."""
    names = list(known)
    shown = str(name)[:_MAX_NAME_LENGTH]
    message = f"unknown {what} {shown!r}"
    if not names:
        return message
    nearest = nearest_name(shown, names)
    if nearest is not None:
        return f"{message}; did you mean {nearest!r}?"
    if len(names) > _MAX_LISTED_NAMES:
        names = [*names[:_MAX_LISTED_NAMES], "..."]
    return f"{message}; choose from: {', '.join(names)}"
