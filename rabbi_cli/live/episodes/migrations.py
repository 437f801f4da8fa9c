"""Continuing a journal of episodes that an earlier release began."""

from copy import copy
from dataclasses import replace

from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.commands import Json
from rabbi_cli.live.journal import JournalContents

#: The first format whose stock counts the rows of an imported log.
_FIRST_TO_COUNT_THE_LOG = 4


def upgraded_header(found: Json, current: Json) -> Json:
    """Return a stored header that can be compared with the current one.

    Format 1 doesn't identify a user's code, which is then taken to be unchanged.
    """
    if found.get("code") is None:
        return found | {"code": current["code"]}
    return found


def without_params(label: object) -> str:
    """Remove `params` from a label. Releases format them differently, and the hash covers them."""
    return str(label).partition(", params={")[0]


def as_first_imported(spec: Spec) -> Spec:
    """Return a spec as release 1.1 would have imported the same export: without `left_out`.

    Live use asks for that import to be repeated, so a journal must go on after it.
    """
    flags = spec.document.get("import")
    if not isinstance(flags, dict):
        return spec
    document = copy(spec.document)
    document["import"] = {key: value for key, value in flags.items() if key != "left_out"}
    return replace(spec, document=document)


def with_old_stock_marked(stored: JournalContents, current: Json) -> JournalContents:
    """Mark for `stock_ignores_log` the records of formats 1 to 3, or of an import by 1.1."""
    has_this_import = stored.header["spec"] == current["spec"]
    if stored.header["format"] >= _FIRST_TO_COUNT_THE_LOG and has_this_import:
        return stored
    marked = [record | {"stock_ignores_log": True} for record in stored.records]
    return stored._replace(records=marked)


def stock_ignores_log(record: Json) -> bool:
    """Whether the stock in a record's answer leaves out what an imported log's rows have used."""
    return bool(record.get("stock_ignores_log"))


def stated_period(record: Json, stated_again: int) -> int:
    """Return the period that a request's line stated, for comparison with a repeat of that line.

    Format 1 has only the period in which it was decided, so it may have stated any up to that one.
    """
    period = record["request"]["period"]
    if period is None:
        return min(record["answer"]["period"], stated_again)
    return period
