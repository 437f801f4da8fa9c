"""Control keys: the keys of a live input line that say what to do with it."""

from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from rabbi_cli.model.actions import NAME_JOINER, Options
from rabbi_cli.model.probing import PROBE
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import value_text

Line = Mapping[str, Any]
Json = dict[str, Any]

CONTROLS = ("option", "commit", "release", "amend")
#: The similarity above which a key counts as a misspelt control key, if its value also fits.
_NEAR_MISS = 0.82
#: Each control key with one letter dropped or two swapped, except where that gives a real word.
_TYPOS = {
    typo: key
    for key in CONTROLS
    for i in range(len(key))
    for typo in (key[:i] + key[i + 1 :], key[:i] + key[i : i + 2][::-1] + key[i + 2 :])
    if typo not in (key, "optin", "potion", "mend", "amen")
}


def request_id(value: Any) -> str | int | None:
    if isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | None):
        raise InputError("an id must be text or a whole number")
    if isinstance(value, str) and not value.strip():
        raise InputError("id: it is empty; give the request a unique id, or leave the id out")
    return value


def commits(line: Mapping[str, Any]) -> bool:
    if not isinstance(commit := line.get("commit", True), bool):
        raise InputError("commit: expected true or false")
    return commit


def reported_outcome(line: Line) -> str | float | None:
    """Return the `outcome` of an `observe` line, as a value that a journal can store."""
    if "outcome" not in line:
        raise InputError("an `observe` line needs an `outcome`")
    value = line["outcome"].item() if isinstance(line["outcome"], np.generic) else line["outcome"]
    if not isinstance(value, str | int | float | None):
        raise InputError(f"outcome: expected a name, a number, true or null, found {value!r}")
    return value


def refuse_other_keys(line: Line, allowed: Collection[str], what: str) -> None:
    for key in line:
        if key not in allowed:
            raise InputError(f"{what} can't have the key {key!r}")


def without_raw_columns(line: Line, controls: Collection[str], columns: Collection[object]) -> Line:
    """Drop the control keys that are also columns of the raw log, since they are read as data."""
    return {key: line[key] for key in line if key not in controls or key not in columns}


def refuse_near_miss(key: str, value: Any, controls: Collection[str]) -> None:
    """Refuse a misspelt control key, which would otherwise pass as an extra raw column."""
    control = _TYPOS.get(word := key.strip().casefold())
    if isinstance(value, bool) or (isinstance(value, str) and value in ("accept", "reject")):
        fitting = "commit" if isinstance(value, bool) else "option"
        control = fitting if get_close_matches(word, [fitting], cutoff=_NEAR_MISS) else control
    if control in controls:
        raise InputError(f"unknown key {key!r}; did you mean {control!r}?")


def options_named(problem: Problem, type: int, given: Any) -> Options:
    """Return the action for a name or, if actions are sets of options, for a list of names."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if given is None or given == "reject":
        return ()
    names, options = problem.option_names_of(type), set()
    if (is_set := problem.dynamics.action_form.is_set) and isinstance(given, str):
        given = [given] if given in names else given.split(NAME_JOINER)
    is_list = is_set and isinstance(given, list | tuple)
    for option in given if is_list else [given]:
        if (name := str(option) if str(option) in names else value_text(option)) not in names:
            raise InputError(unknown("option", option, names))
        options.add(names.index(name))
    return tuple(sorted(options))


def action_in(answer: Json) -> Any:
    """Return the name of an answer's action, or the list of names if it is an offer."""
    return answer.get("offer", answer["option"])


def recorded_action(
    problem: Problem, requests: Requests, controls: Line, full: list[str]
) -> Options | None:
    """Return the decision that was made elsewhere, if the line reports one.

    `full` lists the periods that have no room. If there are any, only a rejection can be recorded.
    """
    if "option" not in controls:
        return None
    options = options_named(problem, int(requests.type[0]), controls["option"])
    if options and (full or not requests.feasible[0, options].all()):
        why = f"{full[0]} is full" if full else "it doesn't fit the stock"
        if requests.revealed is not None and options == (PROBE,):
            why = "the request has already been probed"
        raise InputError(f"option: it can't be recorded, since {why}")
    return options
