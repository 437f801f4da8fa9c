"""What a live input line asks for, and the control keys that say so."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from enum import StrEnum
from functools import cache
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rabbi_cli.support.errors import InputError

#: An input line, as its values by key.
Line = Mapping[str, Any]
#: An answer, or a line of the journal.
Json = dict[str, Any]
Id = str | int
#: What a back end reads from the keys of a line that aren't control keys.
Details = TypeVar("Details")

#: The keys that say what to do, as against those that describe a request.
CONTROLS = ("option", "commit", "release", "amend", "observe", "show")
MISSING_REWARD = "the request has no reward; give one, or record it with `option`"

#: The keys whose misspelling would silently change a decision.
_GUARDED_KEYS = ("option", "commit", "release", "amend", "quantity")
#: An export may well have a column with one of these names, so none counts as a misspelling.
_LIKELY_COLUMNS = {"option", "commit", "release", "amend", "optin", "potion", "mend", "amen"}
#: The similarity above which a key counts as a misspelt control key, if its value also fits.
_NEAR_MISS = 0.82


class Kind(StrEnum):
    """A kind of line. Its value is the key that holds the id, in the line and in its answer."""

    RELEASE = "release"
    AMEND = "amend"
    OBSERVE = "observe"
    SHOW = "show"
    REQUEST = "id"

    @classmethod
    def of(cls, keys: Collection[str]) -> "Kind":
        """Return the kind of a line or an answer. Any kind may also have the key `id`."""
        for kind in _KINDS:
            if kind in keys:
                return kind
        return cls.REQUEST


#: A tuple is several times quicker to go through than the class itself.
_KINDS = tuple(Kind)


class Recorded(NamedTuple):
    """A decision that was made elsewhere."""

    option: Any  #: as the line names it; None for a rejection


@dataclass(frozen=True)
class Command(Generic[Details]):
    """A parsed line."""

    kind: Kind
    id: Id | None
    commit: bool  #: False for a dry run
    recorded: Recorded | None
    #: What the back end read from the other keys. None for a line that only names a request.
    details: Details | None = None


def read_controls(line: Line, columns: Collection[object]) -> Command[Any]:
    """Read a line's control keys, except those that are among the export's `columns`."""
    for key in line:
        if not isinstance(key, str):
            raise InputError(f"a key must be text, but one is {key!r}")
    controls = {key: line[key] for key in CONTROLS if key in line and key not in columns}
    kind = Kind.of(controls)
    refuse_other_keys(controls, (kind, "option", "commit"), kind)
    id = read_id(line.get(kind))
    if kind is not Kind.REQUEST and id is None:
        raise InputError(f"{kind}: expected the id of a request")
    commit = controls.get("commit", True)
    if not isinstance(commit, bool):
        raise InputError("commit: expected true or false")
    if kind is Kind.SHOW:
        refuse_other_keys(line, ("show", "commit"), kind)
    recorded = Recorded(controls["option"]) if "option" in controls else None
    return Command(kind, id, commit, recorded)


def read_id(value: Any) -> Id | None:
    """Check an id, and turn any kind of whole number into an `int`."""
    if isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | None):
        raise InputError("an id must be text or a whole number")
    if isinstance(value, str) and not value.strip():
        raise InputError("id: it is empty; give the request a unique id, or leave the id out")
    return value


def only_names_a_request(line: Line) -> bool:
    """Whether a line just asks for the answer that a request has already had."""
    return line.get("id") is not None and line.keys() <= {"id", "commit"}


def refuse_other_keys(line: Line, allowed: Collection[str], kind: Kind) -> None:
    """Raise InputError for a key that this kind of line can't have."""
    for key in line:
        if key not in allowed:
            what = "a request" if kind is Kind.REQUEST else f"a line with `{kind}`"
            raise InputError(f"{what} can't have the key {key!r}")


def contradiction(key: str, value: Any) -> InputError:
    """Return the error for one of `rabbi`'s keys that disagrees with the rest of its line."""
    return InputError(
        f"{key}: {value!r} contradicts the export's columns in this line; leave the key out, or "
        "make them agree"
    )


def is_given(value: Any) -> bool:
    """Whether a key has a value. An export writes a missing one as null, empty text or NaN."""
    if isinstance(value, float):
        return not np.isnan(value)
    if isinstance(value, str):
        return bool(value.strip())
    return value is not None


def refuse_near_miss(key: str, value: Any) -> None:
    """Refuse a misspelt key, which would otherwise pass as a further column of the export."""
    meant = _key_meant_by(key.strip().casefold(), value)
    if meant is not None:
        raise InputError(f"unknown key {key!r}; did you mean {meant!r}?")


def _key_meant_by(word: str, value: Any) -> str | None:
    """Return the key that a word misspells. A value that suits a key allows a worse spelling."""
    if isinstance(value, bool) and _resembles(word, "commit"):
        return "commit"
    if isinstance(value, str) and value in ("accept", "reject") and _resembles(word, "option"):
        return "option"
    return _keys_by_typo().get(word)


def _resembles(word: str, key: str) -> bool:
    return bool(get_close_matches(word, [key], cutoff=_NEAR_MISS))


@cache
def _keys_by_typo() -> dict[str, str]:
    keys = {}
    for key in _GUARDED_KEYS:
        for typo in _typos_of(key) - _LIKELY_COLUMNS:
            keys[typo] = key
    return keys


def _typos_of(key: str) -> set[str]:
    """Return the key, and its spellings with one letter dropped or two swapped."""
    dropped = {key[:i] + key[i + 1 :] for i in range(len(key))}
    swapped = {key[:i] + key[i + 1] + key[i] + key[i + 2 :] for i in range(len(key) - 1)}
    return {key, *dropped, *swapped}
