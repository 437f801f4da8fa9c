"""A log of requests: the columns episode, period, type and, optionally, reward."""

import re
from pathlib import Path

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.readers.numbers import SEPARATOR_ADVICE, Numbers
from rabbi_cli.readers.read_sheet import read_sheet
from rabbi_cli.readers.rows import TableFile
from rabbi_cli.readers.sheet import SHORT_ROWS, Sheet
from rabbi_cli.support.arrays import Bools, Floats, Ints, offsets
from rabbi_cli.support.csv_files import unescape_formula
from rabbi_cli.support.errors import unknown
from rabbi_cli.support.log import warn

_REQUIRED_COLUMNS = ("episode", "period", "type")
COLUMNS = (*_REQUIRED_COLUMNS, "reward")
#: A text of at least this many words reads as a sentence, not as a label.
_WORDS_IN_A_SENTENCE = 3
#: The index that stands for a type that the problem doesn't have.
_UNKNOWN_TYPE = -1


def read_log_sheet(path: Path) -> Sheet:
    """Read a log as text, and check what can be checked without its problem."""
    sheet = read_sheet(TableFile(path, lambda name: name.casefold() in COLUMNS))
    _check_columns(sheet)
    sheet.refuse_error_cells()
    if not len(sheet):
        raise sheet.error("the log has no episodes")
    return _without_footer(sheet)


def read_episodes(sheet: Sheet, problem: Problem) -> tuple[tuple[str, ...], Traces]:
    """Return the episodes' labels and their requests."""
    sheet.refuse(sheet.column("episode").is_blank(), lambda row: "the row has no episode")
    labels = sheet.column("episode").mapped(unescape_formula)

    is_request = _is_request(sheet)
    requests = sheet.only(is_request)
    episode = labels.codes[is_request]
    periods = _periods(requests, problem)
    types = _types(requests, problem)
    rewards = _own_rewards(requests, problem, types)

    order = np.lexsort((periods, episode))
    starts = offsets(np.bincount(episode, minlength=len(labels.texts)))
    if rewards is not None:
        rewards = rewards[order]
    return tuple(labels.texts), Traces(starts, periods[order], types[order], rewards)


def _check_columns(sheet: Sheet) -> None:
    folded = [name.casefold() for name in sheet.names]
    for name in COLUMNS:
        if folded.count(name) > 1 and sheet.names.count(name) != 1:
            raise sheet.error(f"the column {name!r} appears twice; rename the one to be ignored")
    for name in _REQUIRED_COLUMNS:
        if name not in folded:
            raise sheet.error(
                f"a log needs the column {name!r}, and this one has: "
                f"{', '.join(sheet.names[:12])}. `rabbi import` makes a log from a raw export."
            )
    # The rewards are optional, so a misspelt name would otherwise drop them unnoticed.
    if "reward" not in folded:
        for name in sheet.names:
            if name.casefold().startswith("rew"):
                raise sheet.error(unknown("column", name, COLUMNS))


def _is_request(sheet: Sheet) -> Bools:
    """Return which rows are requests. A row with only a label represents an empty episode."""
    is_request = np.zeros(len(sheet), bool)
    for name in ("period", "type", "reward"):
        if sheet.find(name):
            is_request |= ~sheet.column(name).is_blank()
    return is_request


def _without_footer(sheet: Sheet) -> Sheet:
    """Leave out final lines such as `Exported on 17 March`, which look like empty episodes."""
    requests = np.flatnonzero(_is_request(sheet))
    if not len(requests):
        return sheet
    labels = sheet.column("episode")
    after_last_request = requests[-1] + 1
    style = _LabelStyle(labels.only(np.arange(after_last_request)).texts)
    short_lines = set(sheet.unusual_rows.get(SHORT_ROWS, ()))
    kept = np.ones(len(sheet), bool)
    for row in range(after_last_request, len(sheet)):
        if style.is_footer(labels[row], lacks_fields=sheet.lines[row] in short_lines):
            cause = f"{labels[row][:80]!r} doesn't look like an episode's label"
            warn(str(sheet.error(f"{cause}; the row is left out", row)))
            kept[row] = False
    return sheet if kept.all() else sheet.only(kept)


class _LabelStyle:
    """What a log's labels look like, by which a footer is told from an empty episode."""

    def __init__(self, labels: list[str]) -> None:
        self._patterns = set(map(_pattern, labels))
        self._first_words = set(map(_first_word, labels))
        #: Whether the labels share one pattern that includes a number, as `w1` and `w2` do.
        self._is_regular = len(labels) > 1 and len(self._patterns) == 1
        self._is_regular &= "0" in _pattern(labels[0])

    def is_footer(self, text: str, lacks_fields: bool) -> bool:
        """Return whether a text is unlike the labels.

        If they are irregular themselves, it must also be a sentence or lack the other fields.
        """
        is_sentence = len(text.split()) >= _WORDS_IN_A_SENTENCE
        if _pattern(text) not in self._patterns:
            return self._is_regular or is_sentence or lacks_fields
        # `Exported on 17 March` has the pattern of `week of 3 March`, but not its first word.
        share_first_word = self._is_regular and len(self._first_words) == 1
        return is_sentence and share_first_word and _first_word(text) not in self._first_words


def _first_word(label: str) -> str:
    return re.split(r"[\W\d]", label.casefold())[0]


def _pattern(label: str) -> str:
    """Replace each word by `a` and each number by `0`, so that `week 12` becomes `a 0`."""
    without_words = re.sub(r"[^\W\d]+", "a", unescape_formula(label))
    return re.sub(r"\d+", "0", without_words)


def _periods(sheet: Sheet, problem: Problem) -> Ints:
    texts = sheet.column("period")
    periods = Numbers(sheet, "period").values(None, SEPARATOR_ADVICE)
    is_valid = (periods >= 0) & (periods < problem.horizon) & (periods == np.floor(periods))
    expected = f"a whole number from 0 to {problem.horizon - 1}"
    sheet.refuse(~is_valid, lambda row: f"period: expected {expected}, found {texts[row]!r}")
    return periods.astype(np.int32)


def _types(sheet: Sheet, problem: Problem) -> Ints:
    column = sheet.column("type")
    indices = [_type_index(text, problem) for text in column.texts]
    types = np.array(indices, np.int32)[column.codes]
    sheet.refuse(types == _UNKNOWN_TYPE, lambda row: unknown("type", column[row], problem.types))
    return types


def _type_index(text: str, problem: Problem) -> int:
    """Look up a type, whose name may have been escaped so that no spreadsheet runs it."""
    for name in (unescape_formula(text), text):
        if name in problem.type_index:
            return problem.type_index[name]
    return _UNKNOWN_TYPE


def _own_rewards(sheet: Sheet, problem: Problem, types: Ints) -> Floats | None:
    """Return each request's own reward, or NaN. Return None if no request has one."""
    if not sheet.find("reward"):
        return None
    texts = sheet.column("reward")
    rewards = Numbers(sheet, "reward").values(None, SEPARATOR_ADVICE)
    is_given = ~texts.is_blank()
    is_valid = rewards >= 0
    sheet.refuse(
        is_given & ~is_valid, lambda row: f"reward: expected a number ≥ 0, found {texts[row]!r}"
    )
    if not problem.dynamics.certain:
        cause = f"a {problem.dynamics.name} problem's rewards come from its spec"
        sheet.refuse(is_given, lambda row: f"reward: {cause}; remove them from the log")
    sheet.refuse(
        is_given & (problem.option_counts[types] > 1),
        lambda row: (
            "reward: per-request rewards need a type with one option, but "
            f"{problem.types[types[row]]!r} has several"
        ),
    )
    return rewards if is_given.any() else None
