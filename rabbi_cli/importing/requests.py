"""From the rows of a raw log to requests."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from rabbi_cli.experiment.recipe import Recipe
from rabbi_cli.importing.calendar import EpisodeCalendar
from rabbi_cli.importing.request_types import RequestType
from rabbi_cli.importing.values import Values
from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.problem import MAX_HORIZON
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.sheet import Column
from rabbi_cli.support.times import Times
from rabbi_cli.support.tolerances import ROUNDING

ENDS_EARLY = "end before they start"


@dataclass(frozen=True)
class RawRequests:
    """In order of episode and arrival; equal times keep the file's order."""

    lines: Ints
    instant: Floats
    episode: Ints
    period: Ints
    reward: Floats
    start: Ints  #: the period, counted from the calendar's origin, in which the use starts
    duration: Ints
    type: Ints  #: a place in `kinds`
    #: In order of first appearance, so that a later episode never moves an earlier one's types.
    kinds: list[RequestType]


class Fields:
    """What a recipe takes from each row, and the rows that can't be requests, by reason."""

    def __init__(self, values: Values, elapsed: Floats | None) -> None:
        """`elapsed` has the seconds for which a unit is held, where SQL's own result is out."""
        self._sheet, self._recipe = sheet, recipe = values.sheet, values.recipe
        self._time = values.times(recipe.time)
        self._start = values.times(recipe.start) if recipe.start else self._time
        self._reward = values.numbers(recipe.reward) if recipe.reward else np.ones(len(sheet))
        held = _seconds_held(values, recipe, self._start)
        self.seconds_held = held if elapsed is None else np.where(np.isnan(elapsed), held, elapsed)
        self._duration = np.ceil(self.seconds_held / seconds(recipe.period) * (1 - ROUNDING))
        self._pool = _names(sheet.column(recipe.resource)) if recipe.resource else None
        self._categories = [_names(sheet.column(name), "(blank)") for name in recipe.type]

        faults = {
            "have no date": np.isnan(self._time.clock + self._start.clock),
            f"have no {'end date' if recipe.end else 'duration'}": np.isnan(self._duration),
            ENDS_EARLY: self.seconds_held < 0,
            "have a duration ≤ 0": self._duration <= 0,
            "have no reward": np.isnan(self._reward),
            "have a reward ≤ 0": self._reward <= 0,
        }
        if self._pool is not None:
            faults["have no pool"] = np.array([not t for t in self._pool.texts])[self._pool.codes]
        self.usable: Bools = np.ones(len(sheet), bool)
        self.left_out: dict[str, Ints] = {}
        for reason, faulty in faults.items():
            if (faulty := faulty & self.usable).any():
                self.left_out[reason] = sheet.lines[faulty]
                self.usable &= ~faulty

    def first_start(self) -> float:
        return float(self._start.clock[self.usable].min())

    def late(self) -> Ints:
        """The lines of bookings that were made over a period after their use began."""
        delay = self._time.clock - self._start.clock
        return self._sheet.lines[self.usable & (delay >= seconds(self._recipe.period))]

    def requests(self, calendar: EpisodeCalendar) -> RawRequests:
        rows = np.flatnonzero(self.usable)
        start = calendar.periods(self._start.clock[rows])
        order = np.lexsort((self._time.instant[rows], start // calendar.length))
        rows, start = rows[order], start[order]
        episode, offset = np.divmod(start, calendar.length)
        period = (
            calendar.periods(self._time.clock[rows]) - episode * calendar.length + calendar.lead
        )
        # Where the clocks go back, the hour that comes again stays in the latest period.
        floor = (episode - episode[0]) * calendar.horizon
        period = np.maximum.accumulate(floor + np.clip(period, 0, calendar.horizon - 1)) - floor
        longest = MAX_HORIZON if calendar.lead else calendar.horizon
        duration = np.minimum(self._duration[rows], longest).astype(np.int64)
        type, kinds = self._kinds(rows, offset if calendar.lead else None, duration)
        lines, instant, reward = (
            self._sheet.lines[rows],
            self._time.instant[rows],
            self._reward[rows],
        )
        return RawRequests(lines, instant, episode, period, reward, start, duration, type, kinds)

    def _kinds(
        self, rows: Ints, offset: Ints | None, duration: Ints
    ) -> tuple[Ints, list[RequestType]]:
        recipe = self._recipe
        bins = np.rint(np.log(self._reward[rows]) / np.log(recipe.reward_step))
        texts = [*([self._pool] if self._pool else []), *self._categories]
        parts = [column.codes[rows] for column in texts] + [duration, bins]
        key = 0 * duration if offset is None else offset
        for part in parts:
            distinct, codes = np.unique(part, return_inverse=True)
            _, firsts, key = np.unique(key * len(distinct) + codes, True, True)
        held = recipe.end or recipe.duration or recipe.start
        kinds = [
            RequestType(
                self._pool[rows[first]] if self._pool else None,
                tuple(column[rows[first]] for column in self._categories),
                None if offset is None else int(offset[first]),
                int(duration[first]) if held else None,
                float(f"{recipe.reward_step ** bins[first]:.6g}") if recipe.reward else None,
            )
            for first in np.sort(firsts)
        ]
        # Bins narrower than six digits share a name, and so a type.
        distinct_kinds = dict.fromkeys(kinds)
        positions = {kind: place for place, kind in enumerate(distinct_kinds)}
        rank = np.argsort(np.argsort(firsts))
        return np.array([positions[kind] for kind in kinds])[rank[key]], list(positions)


def _seconds_held(values: Values, recipe: Recipe, start: Times) -> Floats:
    """Nights are counted on the clock, and shorter periods by the time that passes."""
    if recipe.end:
        end, daily = values.times(recipe.end), seconds(recipe.period) >= seconds("day")
        return end.clock - start.clock if daily else end.since(start)
    if recipe.duration:
        return values.durations(recipe.duration)
    return np.full(len(values.sheet), float(seconds(recipe.period)))


def _names(column: Column, blank: str = "") -> Column:
    """The texts, each on one line and with one way to write a space or an accent."""
    texts = (unicodedata.normalize("NFC", text) for text in column.texts)
    names = Column.of(re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", t).strip() or blank for t in texts)
    return Column(names.texts, names.codes[column.codes])
