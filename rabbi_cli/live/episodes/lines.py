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
from rabbi_cli.live.episodes.imported import ExportRow, ImportedLog
from rabbi_cli.model.problem import Option
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.fields import LARGEST_NUMBER, parse_number
from rabbi_cli.support.formatting import value_text
from rabbi_cli.support.log import warn

#: The keys that each kind of line may have, unless it has the export's columns.
_REQUEST_KEYS = ("id", "episode", "period", "type", "reward", "option", "commit")
_RELEASE_KEYS = ("release", "commit", "id", "episode")
_OBSERVE_KEYS = ("observe", "outcome", "option", "commit", "id", "episode")
#: Keys that have a meaning on a calendar or in another kind of line, but can't change a sale.
_IDLE_KEYS = ("time", "start", "end", "outcome")


@dataclass(frozen=True)
class EpisodeRequest:
    """What a line says about a request."""

    episode: Label
    period: int
    type: str
    reward: float | None = None  #: its own reward, if it has one
    option: Option | None = None  #: the option of its type, in case the type is new
    names_episode: bool = False  #: whether the line has the key `episode`
    earns_nothing: bool = False  #: whether it is rejected, whatever the policy decides


@dataclass(frozen=True)
class FollowUp:
    """What a release or an `observe` line says about its request."""

    episode: Label  #: None if the line doesn't say
    outcome: str | float | None = None


EpisodeDetails = EpisodeRequest | FollowUp


class EpisodeLines:
    """Parses lines, whose requests have `period` and `type`, or the columns of an export."""

    def __init__(self, setting: EpisodeSetting, imported: ImportedLog | None) -> None:
        self._problem = setting.problem
        self._source = setting.arrivals
        self._imported = imported
        #: The keys that have had their one warning.
        self._ignored_keys: set[str] = set()

    def read(self, line: Line) -> Command[EpisodeDetails]:
        """Parse a line of any kind. Raises InputError if it is invalid."""
        key_by_column = {} if self._imported is None else self._imported.rows.keys_of(line)
        missing_columns = [column for column, key in key_by_column.items() if not key]
        column_keys = set() if missing_columns else set(key_by_column.values())

        command = read_controls(line, column_keys)
        if command.kind is Kind.AMEND:
            raise InputError(
                "amend: only a calendar supports this; release the request, and send a new one"
            )
        if command.kind in (Kind.RELEASE, Kind.OBSERVE):
            return replace(command, details=self._follow_up(line, command))
        if command.kind is Kind.SHOW or only_names_a_request(line):
            return command

        if column_keys:
            request = self._export_row(line, column_keys, command.recorded is not None)
        else:
            request = self._typed_request(line, missing_columns)
        self._check_reward(request)
        if self._earns_nothing(request):
            request = replace(request, earns_nothing=True)
        return replace(command, details=request)

    def _follow_up(self, line: Line, command: Command[Any]) -> FollowUp:
        if "id" in line and str(read_id(line["id"])) != str(command.id):
            raise InputError(f"id: it must match `{command.kind}`, which is {command.id!r}")
        episode = self._label(line["episode"]) if is_given(line.get("episode")) else None
        if command.kind is Kind.RELEASE:
            refuse_other_keys(line, _RELEASE_KEYS, command.kind)
            return FollowUp(episode)
        if self._problem.dynamics.certain:
            raise InputError("observe: the requests of this problem have no outcome to report")
        refuse_other_keys(line, _OBSERVE_KEYS, command.kind)
        if "outcome" not in line:
            raise InputError("an `observe` line needs an `outcome`")
        return FollowUp(episode, _outcome(line["outcome"]))

    def _typed_request(self, line: Line, missing_columns: list[str]) -> EpisodeRequest:
        """Read a request that has `period` and `type`."""
        self._check_typed_keys(line, missing_columns)
        period = line["period"]
        horizon = self._problem.horizon
        if not _is_number(period) or not 0 <= period < horizon or period != int(period):
            raise InputError(f"period: expected a whole number from 0 to {horizon - 1}")
        return EpisodeRequest(
            episode=self._label(line.get("episode")),
            period=int(period),
            type=value_text(line["type"]),
            reward=_reward(line.get("reward")),
            names_episode="episode" in line,
        )

    def _check_typed_keys(self, line: Line, missing_columns: list[str]) -> None:
        """Refuse a line with an unknown key, or without one that is needed."""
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

    def _export_row(
        self, line: Line, column_keys: set[str | None], is_recorded: bool
    ) -> EpisodeRequest:
        """Read the export's columns. `rabbi`'s own keys must agree with them."""
        assert self._imported is not None
        row = self._imported.read_row(line, is_recorded)
        keys_read = {*column_keys, *CONTROLS, "id"}
        others = {key: value for key, value in line.items() if key not in keys_read}
        if row.reward is None and is_given(others.get("reward")):
            row = row._replace(reward=_reward(others["reward"]))
        for key, value in others.items():
            if key != "quantity":
                refuse_near_miss(key, value)
            if is_given(value):
                self._check_other_key(key, value, row)
        return EpisodeRequest(row.episode, row.period, row.type, row.reward, row.option)

    def _check_other_key(self, key: str, value: Any, row: ExportRow) -> None:
        """Check a key that is neither a column that the import uses nor a control."""
        if key in _IDLE_KEYS and key not in self._ignored_keys:
            self._ignored_keys.add(key)
            warn(f"the key {key!r} is ignored, since the import didn't use such a column")
        if key == "quantity" and parse_number(value_text(value)) != 1:
            raise InputError("quantity: in episodes, a request is for one unit; send one for each")
        if self._contradicts(key, value, row):
            raise contradiction(key, value)

    def _contradicts(self, key: str, value: Any, row: ExportRow) -> bool:
        match key:
            case "episode":
                return self._label(value) != row.episode
            case "period":
                return parse_number(value_text(value)) != row.period
            case "type":
                return value_text(value) != row.type
            case "reward":
                return parse_number(value_text(value)) != row.reward
            case "resource":
                return pool_key(value_text(value)) != pool_key(row.pool)
        return False

    def _check_reward(self, request: EpisodeRequest) -> None:
        """Refuse a request that lacks a reward of its own, or that can't have one."""
        problem = self._problem
        type = problem.type_index.get(request.type)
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

    def _earns_nothing(self, request: EpisodeRequest) -> bool:
        """Whether a request's own reward rules it out."""
        if request.reward is None or request.reward > 0:
            return False
        if request.reward == 0 and self._imported is None:
            # A run lets the policy decide such a request.
            return False
        return not self._allows_costs

    @cached_property
    def _allows_costs(self) -> bool:
        """Whether the problem has negative rewards, which can be worth paying for stock."""
        problem = self._problem
        if not problem.signed:
            return False
        if problem.given.rewards:
            return True
        lowest_rewards, _ = problem.bounds("reward")
        return bool(lowest_rewards.min() < 0)

    def _label(self, given: Any) -> Label:
        """Return the canonical label of the given episode."""
        if isinstance(given, list | dict):
            raise InputError("episode: expected a label")
        if self._imported is None:
            return self._source.live_label(given)
        return self._imported.label(given)


def _outcome(value: Any) -> str | float | None:
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, str | int | float | None):
        raise InputError(f"outcome: expected a name, a number, true or null, found {value!r}")
    return value


def _reward(value: Any) -> float | None:
    if value is None:
        return None
    # Only NaN differs from itself. `math.isnan` would overflow on a huge whole number.
    if not _is_number(value) or value != value:
        raise InputError("reward: expected a number")
    if abs(value) > LARGEST_NUMBER:
        raise InputError(f"reward: it is over the limit of {LARGEST_NUMBER:g} for a number")
    return float(value)


def _is_number(value: Any) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, bool)
