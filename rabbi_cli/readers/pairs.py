"""A table of a matching's allowed pairs: the columns type, resource and, optionally, reward."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rabbi_cli.model.problem import MAX_RESOURCES, MAX_TYPES
from rabbi_cli.readers.numbers import SEPARATOR_ADVICE, Numbers
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import Column, Sheet
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.csv_files import unescape_formula
from rabbi_cli.support.errors import nearest_name, unknown
from rabbi_cli.support.fields import has_control_character
from rabbi_cli.support.log import warn

_REQUIRED_COLUMNS = ("type", "resource")
_COLUMNS = (*_REQUIRED_COLUMNS, "reward")
#: A problem with this many pairs takes about 500 MB to build and run, and more for a hindsight LP.
MAX_PAIRS = 1_000_000


@dataclass(frozen=True)
class Pairs:
    """The distinct pairs of a table, in no particular order."""

    sheet: Sheet  #: a row for each pair, for the errors
    types: Column
    resources: Column
    rewards: Floats


def read_pairs(path: Path) -> Pairs:
    """Read a table of pairs, and check what can be checked without its spec."""
    sheet = read_sheet(TableFile(path, lambda name: name.casefold() in _COLUMNS))
    _check_columns(sheet)
    sheet.refuse_error_cells()
    if not len(sheet):
        raise sheet.error("the table has no pairs")
    if len(sheet) > MAX_PAIRS:
        raise sheet.error(f"{len(sheet):,} pairs are over the limit of {MAX_PAIRS:,}")

    types = _names(sheet, "type", MAX_TYPES)
    resources = _names(sheet, "resource", MAX_RESOURCES)
    if "reject" in resources.texts:
        cause = "can't be a resource's name, since it means taking no option"
        is_reject = resources.codes == resources.texts.index("reject")
        raise sheet.error(f"resource: 'reject' {cause}", int(is_reject.argmax()))
    rewards = _rewards(sheet)
    if not rewards.any():
        raise sheet.error("no pair is allowed: every reward is 0")

    rows = _first_rows(sheet, types, resources, rewards)
    return Pairs(sheet.only(rows), types.only(rows), resources.only(rows), rewards[rows])


def _check_columns(sheet: Sheet) -> None:
    folded = [name.casefold() for name in sheet.names]
    for name in _COLUMNS:
        if folded.count(name) > 1 and sheet.names.count(name) != 1:
            raise sheet.error(f"the column {name!r} appears twice; rename the one to be ignored")
    for name in _REQUIRED_COLUMNS:
        if name not in folded:
            found = ", ".join(sheet.names[:12])
            raise sheet.error(
                f"a table of pairs needs the column {name!r}, and this one has: {found}"
            )
    if "reward" in folded:
        return
    # The rewards are optional, so a column of another name would otherwise be dropped unnoticed.
    others = [name for name in sheet.names if name.casefold() not in _COLUMNS]
    for name in others:
        if name.casefold().startswith("rew") or nearest_name(name, ["reward"]):
            raise sheet.error(unknown("column", name, _COLUMNS))
    if others:
        cause = "every pair earns 1, since there is no column 'reward'"
        warn(str(sheet.error(f"{cause}. These columns are ignored: {', '.join(others[:12])}")))


def _names(sheet: Sheet, what: str, limit: int) -> Column:
    """Return the column of the types' or of the resources' names."""
    column = sheet.column(what)
    sheet.refuse(column.is_blank(), lambda row: f"the row has no {what}")
    if len(column.texts) > limit:
        raise sheet.error(f"{len(column.texts):,} {what}s are over the limit of {limit:,}")
    for code, text in enumerate(column.texts):
        if has_control_character(text):
            raise sheet.text_error(what, code, "has a line break or another control character")
    return column.mapped(unescape_formula)


def _rewards(sheet: Sheet) -> Floats:
    if not sheet.find("reward"):
        return np.ones(len(sheet))
    texts = sheet.column("reward")
    sheet.refuse(texts.is_blank(), lambda row: "the row has no reward")
    rewards = Numbers(sheet, "reward").values(None, SEPARATOR_ADVICE)
    is_valid = rewards >= 0
    sheet.refuse(~is_valid, lambda row: f"reward: expected a number ≥ 0, found {texts[row]!r}")
    return rewards


def _first_rows(sheet: Sheet, types: Column, resources: Column, rewards: Floats) -> Ints:
    """Return the first row of each pair. A later one must repeat its reward."""
    shape = len(types.texts), len(resources.texts)
    cells = np.ravel_multi_index((types.codes, resources.codes), shape)
    _, first_rows, pair = np.unique(cells, return_index=True, return_inverse=True)
    first_row = first_rows[pair]

    def conflict(row: int) -> str:
        earlier = first_row[row]
        texts = sheet.column("reward")
        return (
            f"the type {types[row]!r} and the resource {resources[row]!r} have the reward "
            f"{texts[row]} here, but {texts[earlier]} in {sheet.line_name(sheet.lines[earlier])}"
        )

    sheet.refuse(rewards != rewards[first_row], conflict)
    return np.sort(first_rows)
