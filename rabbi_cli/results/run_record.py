"""run.json, which records a run's methods and versions, and the cells that it ran or skipped."""

import json
from pathlib import Path
from typing import Any, TypedDict

from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import read_text

#: The content of run.json.
RunRecord = dict[str, Any]

#: The newest format of a result folder that this release reads, which is the one that it writes.
FORMAT = 1
#: The maximum size of the file, in bytes. No run writes a larger one.
_MAX_BYTES = 2**30
#: The keys that every release has written.
_REQUIRED_KEYS = (
    *("name", "description", "complete", "planned_cells", "versions", "solver", "benchmark"),
    *("confidence", "baseline", "policies", "log", "sweep", "cells", "skips"),
)

#: The reasons why a cell's benchmark may be only an upper bound on what could be earned in
#: hindsight.
SPLIT_REQUESTS = "split requests"
ADDED_STOCK = "added stock"
RANDOM_OUTCOMES = "random outcomes"
_UPPER_BOUND_NOTES = {
    SPLIT_REQUESTS: "The hindsight LP splits some requests, which no policy can do, so its value "
    "is an upper bound. `benchmark: integer` serves only whole requests.",
    ADDED_STOCK: "The hindsight LP may use stock before it is added, which no policy can do, so "
    "its value is an upper bound.",
    RANDOM_OUTCOMES: "The hindsight LP works with expected outcomes, so its value is an upper "
    "bound on the expected reward, and a lucky episode can exceed it.",
}


class PrecisionRecord(TypedDict):
    """A cell's `precision` in run.json, which it has only if its spec has one."""

    #: The spec's `precision`.
    target: float
    #: The number of episodes at which the cell's case stopped.
    episodes: int
    #: The half-width of the regret's interval as a share of its mean, or None if the mean isn't
    #: above 0 or has no interval.
    share: float | None
    reached: bool
    #: About how many episodes would reach the target, or None if it is reached or that is unknown.
    episodes_needed: int | None


def upper_bound_notes(run: RunRecord) -> list[str]:
    """Return a sentence for each reason why some cell's benchmark is only an upper bound."""
    reasons = [cell.get("upper_bound") for cell in run["cells"]]
    return [note for reason, note in _UPPER_BOUND_NOTES.items() if reason in reasons]


def run_text(run: RunRecord) -> str:
    """Return the text of run.json."""
    return json.dumps(run, indent=1, ensure_ascii=False) + "\n"


def read_run(folder: Path) -> RunRecord:
    """Read a result folder's run.json. Raises InputError if it is damaged or too new."""
    path = folder / "run.json"
    try:
        run = json.loads(read_text(path, _MAX_BYTES))
        if run["format"] > FORMAT:
            raise InputError(f"{path}: format {run['format']} needs a newer release of rabbi")
        _look_up_required_keys(run)
    except KeyError as key:
        raise InputError(f"{path}: damaged, or not written by rabbi: it has no {key}") from None
    except (json.JSONDecodeError, RecursionError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: damaged, or not written by rabbi: {error}") from None
    return run


def has_complete_run(folder: Path) -> bool:
    """Whether a folder has the record of a run in which every cell finished."""
    try:
        return bool(read_run(folder)["complete"])
    except InputError:
        return False


def has_same_run(folder: Path, text: str) -> bool:
    """Whether a folder's run.json differs from a text only in timings and in where inputs were."""
    try:
        saved = json.loads((folder / "run.json").read_bytes())
        return _without_circumstances(saved) == _without_circumstances(json.loads(text))
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _without_circumstances(run: RunRecord) -> RunRecord:
    cells = [cell | {"seconds": None} for cell in run["cells"]]
    return run | {"inputs": None, "cells": cells}


def _look_up_required_keys(run: Any) -> None:
    """Raise the error that a damaged record would otherwise cause in the middle of a report."""
    for key in _REQUIRED_KEYS:
        _ = run[key]
    _ = run.get("rows", {}).keys()
    for cell in run["cells"]:
        _ = cell["instance"]
        _ = cell["policy"]
        for axis in run["sweep"]:
            _ = cell["sweep"][axis]
        if "precision" in cell:
            for key in PrecisionRecord.__annotations__:
                _ = cell["precision"][key]
