"""Parse the keys of a live request into its episode, period and type."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rabbi_cli.arrivals.source import Label
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.importing.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.request_types import resource_names
from rabbi_cli.live.controls import refuse_near_miss, without_raw_columns
from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.fields import LARGEST_NUMBER
from rabbi_cli.support.formatting import value_text

if TYPE_CHECKING:
    from rabbi_cli.importing.row import RowReader

_KEYS = ("id", "episode", "period", "type", "reward", "option", "commit", "release")
#: The keys that say what to do with a line.
_CONTROLS = ("option", "commit", "release")


@dataclass(frozen=True)
class ParsedRequest:
    episode: Label
    period: int
    type: str
    reward: float | None = None  #: the per-request reward, if given
    option: Option | None = None  #: the option of its type, in case the type is new
    periods: int | None = None  #: a raw row's duration, if it is longer than that of its type


class RequestParser:
    def __init__(self, variant: Variant, setting: Setting) -> None:
        self._problem, self._source = setting.problem, setting.arrivals
        self._flags, self.calendar = variant.experiment.import_flags, None
        # A raw row provides its own reward and amounts, which is supported only if the outcome of
        # an action is certain.
        if self._source.labels and self._flags is not None and self._problem.dynamics.certain:
            try:
                self.calendar = EpisodeCalendar.from_label(self._flags, self._source.labels[0])
            except ValueError:
                raise InputError("a spec with `import` needs the log that came with it") from None

    def read(self, keys: Mapping[str, Any]) -> ParsedRequest:
        request = self._read(keys, self._problem)
        type = self._problem.type_index.get(request.type)
        if request.reward is not None and not (dynamics := self._problem.dynamics).certain:
            raise InputError(f"reward: a {dynamics.name} problem takes its rewards from the spec")
        several = type is not None and len(self._problem.option_names_of(type)) > 1
        if several and request.reward is not None:
            raise InputError("reward: it can be given only for a type with one option")
        if type is not None and request.reward is None and self._problem.draws_reward(type):
            raise InputError(
                f"reward: the type {request.type!r} has a random reward, so a request must give one"
            )
        return request

    def _read(self, keys: Mapping[str, Any], problem: Problem) -> ParsedRequest:
        typed = "period" in keys and "type" in keys
        if self.calendar is not None:
            columns = self._rows.keys_of(keys)
            if not (missing := [name for name, key in columns.items() if not key]):
                for key in keys.keys() - {*columns.values(), *_KEYS}:
                    refuse_near_miss(key, keys[key], _CONTROLS)
                return self._raw(keys, problem, self.calendar)
            if not typed:
                raise InputError(
                    f"a request needs `period` and `type`, or the columns {', '.join(missing)}"
                )
        for key in (key for key in keys if key not in _KEYS):
            raise InputError(unknown("key", key, _KEYS))
        if not typed:
            raise InputError("a request needs `period` and `type`")
        period, reward = keys["period"], keys.get("reward")
        if not _is_number(period) or period != int(period) or not 0 <= period < problem.horizon:
            raise InputError(f"period: expected a whole number from 0 to {problem.horizon - 1}")
        if reward is not None and not (
            _is_number(reward) and (reward >= 0 or self._allows_negative_reward)
        ):
            bound = "" if self._allows_negative_reward else " ≥ 0"
            raise InputError(f"reward: expected a number{bound}")
        return ParsedRequest(
            self._label(keys.get("episode")), int(period), value_text(keys["type"]), reward
        )

    @cached_property
    def _allows_negative_reward(self) -> bool:
        problem = self._problem
        return problem.signed and (problem.given.rewards or problem.bounds("reward")[0].min() < 0)

    def controls(self, line: Mapping[str, Any]) -> Mapping[str, Any]:
        """The line without the raw columns that have the name of a control key."""
        if self.calendar is None or line.keys().isdisjoint(_CONTROLS):
            return line
        columns = self._rows.keys_of(line).values()
        return without_raw_columns(line, _CONTROLS, columns) if all(columns) else line

    def episode_number(self, label: Label) -> int | None:
        """The episode's number, in the log or after it, if the label determines it."""
        if self.calendar is not None:
            return self.calendar.episode_of(str(label))
        return self._source.live_episode(label)

    def _label(self, given: Any) -> Label:
        """Return the canonical label of the given episode."""
        if isinstance(given, list | dict):
            raise InputError("episode: expected a label")
        if (calendar := self.calendar) is None:
            return self._source.live_label(given)
        following = len(self._source.labels)
        number = following if given is None else calendar.episode_of(str(given))
        if number is None or number < 0:
            examples = f"from {calendar.label(0)} on, like {calendar.label(following)}"
            raise InputError(f"episode: expected the start of an episode, {examples}")
        return calendar.label(number)

    @cached_property
    def _rows(self) -> "RowReader":
        from rabbi_cli.importing.row import RowReader

        assert self._flags is not None
        return RowReader(self._flags, _CONTROLS)

    def _raw(
        self, keys: Mapping[str, Any], problem: Problem, calendar: EpisodeCalendar
    ) -> ParsedRequest:
        from rabbi_cli.importing.requests import episode_requests

        row = episode_requests(self._rows.read(keys), calendar)
        (kind,), episode = row.types, int(row.episode[0])
        if episode < 0:
            raise InputError(
                f"the request falls before the log's first episode, {calendar.label(0)}"
            )
        indices = {name: index for index, name in enumerate(problem.resources)}
        if not set(resource_names(kind.pool, calendar)) <= indices.keys():
            raise InputError(f"the spec has no capacity for the pool {kind.pool!r}")
        reward = None if kind.reward is None else float(row.reward[0])
        period = min(int(row.period[0]), problem.horizon - 1)
        option, held = kind.option(calendar, indices), int(row.duration[0])
        periods = held if kind.duration and held > kind.duration else None
        return ParsedRequest(calendar.label(episode), period, kind.name, reward, option, periods)


def _is_number(value: Any) -> bool:
    number = hasattr(value, "__float__") and not isinstance(value, bool)
    return number and -LARGEST_NUMBER <= value <= LARGEST_NUMBER and math.isfinite(value)
