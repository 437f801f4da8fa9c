"""Parse a live input line in episodes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from rabbi_cli.arrivals.source import Label
from rabbi_cli.calendar.pools import pool_key
from rabbi_cli.live.commands import (
    CONTROLS,
    Command,
    Kind,
    Line,
    contradiction,
    is_given,
    only_names_a_request,
    read_controls,
    read_id,
    refuse_near_miss,
    refuse_other_keys,
)
from rabbi_cli.live.episodes.imported import ImportedLog
from rabbi_cli.live.episodes.request import EpisodeRequest
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.fields import LARGEST_NUMBER, parse_number
from rabbi_cli.support.formatting import value_text
from rabbi_cli.support.log import warn

_REQUEST_KEYS = ("id", "episode", "period", "type", "reward", "option", "commit")
_OBSERVE_KEYS = ("observe", "outcome", "option", "commit", "id", "episode")
#: Keys that have a meaning on a calendar or in another kind of line, but can't change a sale.
_IDLE_KEYS = ("time", "start", "end", "outcome")


@dataclass(frozen=True)
class FollowUp:
    """What a release or an `observe` line says about its request."""

    episode: Label  #: None if the line doesn't say
    outcome: str | float | None = None


EpisodeDetails = EpisodeRequest | FollowUp


class EpisodeLines:
    """Parses lines, whose requests have `period` and `type`, or the columns of an export."""

    def __init__(self, setting: EpisodeSetting, imported: ImportedLog | None) -> None:
        self._problem, self._source, self._imported = setting.problem, setting.arrivals, imported
        self._ignored_keys: set[str] = set()

    def read(self, line: Line) -> Command[EpisodeDetails]:
        columns = {} if self._imported is None else self._imported.rows.keys_of(line)
        is_export_row = bool(columns) and all(columns.values())
        command = read_controls(line, columns.values() if is_export_row else ())
        if command.kind is Kind.AMEND:
            raise InputError(
                "amend: only a calendar supports this; release the request, and send a new one"
            )
        if command.kind is Kind.SHOW:
            return command
        if command.kind is not Kind.REQUEST:
            return replace(command, details=self._follow_up(line, command))
        if only_names_a_request(line):
            return command
        if is_export_row:
            request = self._export_row(line, set(columns.values()), command)
        else:
            request = self._typed_request(line, [name for name in columns if not columns[name]])
        return replace(command, details=request)

    def _follow_up(self, line: Line, command: Command[Any]) -> FollowUp:
        if "id" in line and str(read_id(line["id"])) != str(command.id):
            raise InputError(f"id: it must match `{command.kind}`, which is {command.id!r}")
        episode = self._label(line["episode"]) if is_given(line.get("episode")) else None
        if command.kind is Kind.RELEASE:
            refuse_other_keys(line, ("release", "commit", "id", "episode"), command.kind)
            return FollowUp(episode)
        if self._problem.dynamics.certain:
            raise InputError("observe: the requests of this problem have no outcome to report")
        refuse_other_keys(line, _OBSERVE_KEYS, command.kind)
        if "outcome" not in line:
            raise InputError("an `observe` line needs an `outcome`")
        outcome = line["outcome"]
        outcome = outcome.item() if isinstance(outcome, np.generic) else outcome
        if not isinstance(outcome, str | int | float | None):
            raise InputError(f"outcome: expected a name, a number, true or null, found {outcome!r}")
        return FollowUp(episode, outcome)

    def _typed_request(self, line: Line, missing_columns: list[str]) -> EpisodeRequest:
        if "outcome" in line and not self._problem.dynamics.certain:
            raise InputError("an `outcome` needs the key `observe`, which gives the request's id")
        is_complete = "period" in line and "type" in line
        if missing_columns and not is_complete:
            columns = ", ".join(missing_columns)
            raise InputError(f"a request needs `period` and `type`, or the columns {columns}")
        for key in line:
            if key not in _REQUEST_KEYS:
                raise InputError(unknown("key", key, (*_REQUEST_KEYS, "release", "show")))
        if not is_complete:
            raise InputError("a request needs `period` and `type`")
        period, horizon = line["period"], self._problem.horizon
        if not _is_number(period) or not 0 <= period < horizon or period != int(period):
            raise InputError(f"period: expected a whole number from 0 to {horizon - 1}")
        episode, type = self._label(line.get("episode")), value_text(line["type"])
        request = EpisodeRequest(episode, int(period), type, _reward(line.get("reward")))
        self._check_reward(request)
        return replace(
            request, names_episode="episode" in line, earns_nothing=self._is_free(request)
        )

    def _export_row(
        self, line: Line, columns: set[str | None], command: Command[Any]
    ) -> EpisodeRequest:
        """Read the export's columns. `rabbi`'s own keys must agree with them."""
        assert self._imported is not None
        request, pool = self._imported.request(line, is_recorded=command.recorded is not None)
        others = {key: line[key] for key in line if key not in (*columns, *CONTROLS, "id")}
        if request.reward is None and is_given(others.get("reward")):
            request = replace(request, reward=_reward(others["reward"]))
        for key, value in others.items():
            if key != "quantity":
                refuse_near_miss(key, value)
            if is_given(value):
                self._check_own_key(key, value, request, pool)
        self._check_reward(request)
        return replace(request, earns_nothing=self._is_free(request))

    def _check_own_key(self, key: str, value: Any, request: EpisodeRequest, pool: str) -> None:
        text = value_text(value)
        if key in _IDLE_KEYS and key not in self._ignored_keys:
            self._ignored_keys.add(key)
            warn(f"the key {key!r} is ignored, since the import didn't use such a column")
        if key == "quantity" and parse_number(text) != 1:
            raise InputError("quantity: in episodes, a request is for one unit; send one for each")
        agrees = {
            "episode": lambda: self._label(value) == request.episode,
            "period": lambda: parse_number(text) == request.period,
            "type": lambda: text == request.type,
            "reward": lambda: parse_number(text) == request.reward,
            "resource": lambda: pool_key(text) == pool_key(pool),
        }
        if key in agrees and not agrees[key]():
            raise contradiction(key, value)

    def _check_reward(self, request: EpisodeRequest) -> None:
        problem, type = self._problem, self._problem.type_index.get(request.type)
        if request.reward is None:
            if type is not None and problem.draws_reward(type):
                raise InputError(
                    f"reward: the type {request.type!r} has a random reward, so a request must "
                    "give one"
                )
        elif not problem.dynamics.certain:
            name = problem.dynamics.name
            raise InputError(f"reward: a {name} problem takes its rewards from the spec")
        elif type is not None and len(problem.option_names_of(type)) > 1:
            raise InputError("reward: it can be given only for a type with one option")

    def _is_free(self, request: EpisodeRequest) -> bool:
        """Whether a request's own reward rules it out. A cost can be worth paying for stock."""
        if request.reward is None or request.reward > 0:
            return False
        if request.reward == 0 and self._imported is None:
            # A run lets the policy decide such a request.
            return False
        return not self._allows_costs

    @cached_property
    def _allows_costs(self) -> bool:
        problem = self._problem
        return problem.signed and (problem.given.rewards or problem.bounds("reward")[0].min() < 0)

    def _label(self, given: Any) -> Label:
        """Return the canonical label of the given episode."""
        if isinstance(given, list | dict):
            raise InputError("episode: expected a label")
        if self._imported is None:
            return self._source.live_label(given)
        return self._imported.label(given)


def _reward(value: Any) -> float | None:
    if value is None:
        return None
    if not _is_number(value) or value != value:
        raise InputError("reward: expected a number")
    if abs(value) > LARGEST_NUMBER:
        raise InputError(f"reward: it is over the limit of {LARGEST_NUMBER:g} for a number")
    return float(value)


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, bool)
