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

COLUMNS = ("episode", "period", "type", "reward")


def read_log_sheet(path: Path) -> Sheet:
    sheet = read_sheet(TableFile(path, lambda name: name.casefold() in COLUMNS))
    folded = [name.casefold() for name in sheet.names]
    for name in COLUMNS:
        if folded.count(name) > 1 and sheet.names.count(name) != 1:
            raise sheet.error(f"the column {name!r} appears twice; rename the one to be ignored")
    for name in (name for name in COLUMNS[:3] if name not in folded):
        raise sheet.error(
            f"a log needs the column {name!r}, and this one has: {', '.join(sheet.names[:12])}. "
            "`rabbi import` makes a log from a raw export."
        )
    if "reward" not in folded and (
        near := [name for name in sheet.names if name.casefold().startswith("rew")]
    ):
        raise sheet.error(unknown("column", near[0], COLUMNS))
    sheet.refuse_error_cells()
    if not len(sheet):
        raise sheet.error("the log has no episodes")
    return _without_footer(sheet)


def _without_footer(sheet: Sheet) -> Sheet:
    """Leave out final lines such as `Exported on 17 March`, which look like empty episodes.

    A footer has a different pattern from the labels before it. If those labels don't share one
    pattern that includes a number, a footer must also be a sentence or lack the other fields.
    """
    labels, requests = sheet.column("episode"), np.flatnonzero(_is_request(sheet))
    if not len(requests):
        return sheet
    earlier = labels.only(np.arange(requests[-1] + 1)).texts
    patterns, first_words = set(map(_pattern, earlier)), set(map(_first_word, earlier))
    regular = len(earlier) > 1 and len(patterns) == 1 and "0" in min(patterns)
    kept, short = np.ones(len(sheet), bool), set(sheet.unusual_rows.get(SHORT_ROWS, ()))
    for row in range(requests[-1] + 1, len(sheet)):
        label, wordy = labels[row], len(labels[row].split()) > 2
        other_word = regular and len(first_words) == 1 and _first_word(label) not in first_words
        unlike = _pattern(label) not in patterns or (wordy and other_word)
        if unlike and (regular or wordy or sheet.lines[row] in short):
            cause = f"{label[:80]!r} doesn't look like an episode's label; the row is left out"
            warn(f"{sheet.error(cause, row)}")
            kept[row] = False
    return sheet if kept.all() else sheet.only(kept)


def _first_word(label: str) -> str:
    return re.split(r"[\W\d]", label.casefold())[0]


def _pattern(label: str) -> str:
    """Replace each word by `a` and each number by `0`, so that `week 12` becomes `a 0`."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d]+", "a", unescape_formula(label)))


def _is_request(sheet: Sheet) -> Bools:
    """Return which rows are requests. A row with only a label represents an empty episode."""
    return ~np.all(
        [sheet.column(name).is_blank() for name in COLUMNS[1:] if sheet.find(name)], axis=0
    )


def read_episodes(sheet: Sheet, problem: Problem) -> tuple[tuple[str, ...], Traces]:
    """Return the episodes' labels and their requests."""
    sheet.refuse(sheet.column("episode").is_blank(), lambda row: "the row has no episode")
    episodes = sheet.column("episode").mapped(unescape_formula)
    episode = episodes.codes

    requests = _is_request(sheet)
    sheet, episode = sheet.only(requests), episode[requests]
    periods, types = _periods(sheet, problem), _types(sheet, problem)
    rewards = _rewards(sheet, problem, types) if sheet.find("reward") else None

    order = np.lexsort((periods, episode))
    starts = offsets(np.bincount(episode, minlength=len(episodes.texts)))
    sorted_rewards = None if rewards is None or np.isnan(rewards).all() else rewards[order]
    return tuple(episodes.texts), Traces(starts, periods[order], types[order], sorted_rewards)


def _periods(sheet: Sheet, problem: Problem) -> Ints:
    periods, texts = Numbers(sheet, "period").values(None, SEPARATOR_ADVICE), sheet.column("period")
    valid = (periods >= 0) & (periods < problem.horizon) & (periods == np.floor(periods))
    limits = f"a whole number from 0 to {problem.horizon - 1}"
    sheet.refuse(~valid, lambda row: f"period: expected {limits}, found {texts[row]!r}")
    return periods.astype(np.int32)


def _types(sheet: Sheet, problem: Problem) -> Ints:
    column, known = sheet.column("type"), problem.type_index
    found = [known.get(unescape_formula(text), known.get(text, -1)) for text in column.texts]
    types = np.array(found, np.int32)[column.codes]
    sheet.refuse(types < 0, lambda row: unknown("type", column[row], problem.types))
    return types


def _rewards(sheet: Sheet, problem: Problem, types: Ints) -> Floats:
    rewards, texts = Numbers(sheet, "reward").values(None, SEPARATOR_ADVICE), sheet.column("reward")
    given = ~texts.is_blank()
    wrong = given & ~(rewards >= 0)
    sheet.refuse(wrong, lambda row: f"reward: expected a number ≥ 0, found {texts[row]!r}")
    not_allowed = (
        f"reward: a {problem.dynamics.name} problem's rewards come from its spec; remove them "
        "from the log"
    )
    sheet.refuse(given & (not problem.dynamics.certain), lambda row: not_allowed)
    several = given & (np.diff(problem.first_option)[types] > 1)
    cause = "reward: per-request rewards need a type with one option, but {!r} has several"
    sheet.refuse(several, lambda row: cause.format(problem.types[types[row]]))
    return rewards
