"""From the keys of a live request to its episode, period and type."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rabbi_cli.experiment.variants import Variant
from rabbi_cli.importing.calendar import EpisodeCalendar
from rabbi_cli.importing.kinds import resource_names
from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.readers.rows import cell_text
from rabbi_cli.support.errors import InputError, unknown

if TYPE_CHECKING:
    from rabbi_cli.importing.row import RowReader

_KEYS = ("id", "episode", "period", "type", "reward", "option", "commit", "release")
#: The keys that say what to do with a line.
_CONTROLS = ("option", "commit", "release")
Label = int | str | None


@dataclass(frozen=True)
class ParsedRequest:
    episode: Label
    period: int
    type: str
    reward: float | None = None  #: its own
    option: Option | None = None  #: what its type would be, if the problem doesn't have it


class RequestParser:
    def __init__(self, variant: Variant) -> None:
        self._log, self._recipe = variant.log, variant.experiment.recipe
        self.calendar = None
        if self._log is not None and self._recipe is not None:
            try:
                self.calendar = EpisodeCalendar.from_label(self._recipe, self._log.labels[0])
            except ValueError:
                raise InputError("a spec with `import` needs the log that came with it") from None

    def read(self, keys: Mapping[str, Any], problem: Problem) -> ParsedRequest:
        typed = "period" in keys and "type" in keys
        if self.calendar is not None:
            if not (missing := [name for name, key in self._rows.keys_of(keys).items() if not key]):
                return self._raw(keys, problem, self.calendar)
            if not typed:
                raise InputError(f"needs `period` and `type`, or the columns {', '.join(missing)}")
        for key in (key for key in keys if key not in _KEYS):
            raise InputError(unknown("key", key, _KEYS))
        if not typed:
            raise InputError("a request needs `period` and `type`")
        period, reward = keys["period"], keys.get("reward")
        if not _is_number(period) or period != int(period) or not 0 <= period < problem.horizon:
            raise InputError(f"period: expected a whole number from 0 to {problem.horizon - 1}")
        if reward is not None and not (_is_number(reward) and reward >= 0):
            raise InputError("reward: expected a number ≥ 0")
        return ParsedRequest(
            self.label(keys.get("episode")), int(period), cell_text(keys["type"]), reward
        )

    def without_columns(self, line: Mapping[str, Any]) -> Mapping[str, Any]:
        """A raw log may have a column named `option`, `commit` or `release`, which is just that."""
        if self.calendar is None or line.keys().isdisjoint(_CONTROLS):
            return line
        columns = self._rows.keys_of(line).values()
        if not all(columns):
            return line
        return {key: line[key] for key in line if key not in _CONTROLS or key not in columns}

    def label(self, given: Any) -> Label:
        """An episode's one label. The episode after a log's last may have none."""
        if self._log is None:
            text = "0" if given is None else cell_text(given)
            if not text.isdecimal() or len(text) > 18:
                raise InputError(f"episode: under a model it is a number from 0, not {given!r}")
            return int(text)
        if isinstance(given, list | dict):
            raise InputError("episode: expected a label")
        if self.calendar is None:
            last = self._log.labels[-1]
            if given is None:
                return str(int(last) + 1) if self._numbered else None
            return cell_text(given)
        index = len(self._log.labels) if given is None else self.calendar.episode_of(str(given))
        if index is None or index < 0:
            first, following = self.calendar.label(0), self.calendar.label(len(self._log.labels))
            raise InputError(
                f"episode: expected the start of one, from {first} on, like {following}"
            )
        return self.calendar.label(index)

    def index(self, label: Label) -> int | None:
        """The episode's place in the log or after it, if its label tells."""
        if self._log is None or isinstance(label, int):
            return int(label or 0)
        if label is None:
            return len(self._log.labels)
        if self.calendar is not None:
            return self.calendar.episode_of(label)
        if label in self._log.labels:
            return self._log.labels.index(label)
        if self._numbered and label.isdecimal() and len(label) <= 18:
            beyond = int(label) - int(self._log.labels[-1])
            return len(self._log.labels) - 1 + beyond if beyond > 0 else None
        return None

    @cached_property
    def _numbered(self) -> bool:
        """Whether the log's labels count up by one, so that later ones can be told."""
        labels = self._log.labels if self._log else ()
        first = int(labels[0]) if labels and labels[0].isdecimal() else 0
        return all(label == str(number) for number, label in enumerate(labels, first))

    @cached_property
    def _rows(self) -> "RowReader":
        from rabbi_cli.importing.row import RowReader

        assert self._recipe is not None and self.calendar is not None
        return RowReader(self._recipe, self.calendar, _CONTROLS)

    def _raw(
        self, keys: Mapping[str, Any], problem: Problem, calendar: EpisodeCalendar
    ) -> ParsedRequest:
        row = self._rows.read(keys)
        (kind,), episode = row.kinds, int(row.episode[0])
        if episode < 0:
            raise InputError(f"it falls before the log's first episode, {calendar.label(0)}")
        places = {name: place for place, name in enumerate(problem.resources)}
        if not set(resource_names(kind.pool, calendar)) <= places.keys():
            raise InputError(f"the spec has no capacity for the pool {kind.pool!r}")
        own = None if kind.reward is None else float(row.reward[0])
        period = min(int(row.period[0]), problem.horizon - 1)
        return ParsedRequest(
            calendar.label(episode), period, kind.name, own, kind.option(calendar, places)
        )


def _is_number(value: Any) -> bool:
    number = hasattr(value, "__float__") and not isinstance(value, bool)
    return number and -1e100 <= value <= 1e100 and math.isfinite(value)
