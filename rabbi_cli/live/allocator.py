"""Live decisions."""

import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rabbi_cli.arrivals.source import Label
from rabbi_cli.experiment.load import SpecLike, load_for_one_policy
from rabbi_cli.live.calendar.decider import CalendarDecider
from rabbi_cli.live.controls import Json, Line
from rabbi_cli.live.episodes.decider import EpisodeDecider
from rabbi_cli.live.migrations import check_import_settings
from rabbi_cli.model.problem import Problem
from rabbi_cli.runner.selection import Selection, pick_cell
from rabbi_cli.support.errors import EpisodeError, RunError


@dataclass(frozen=True)
class Answer:
    """What `Allocator.decide` returns.

    Attributes:
        id: The request's id, if it has one.
        period: The period in which it was decided.
        type: The name of its type.
        option: The name of the chosen option, or None for a rejection.
        reward: What it earns. An offer or a probe earns nothing until its outcome is observed.
        stock: What is left of each resource after the decision. On a calendar, the minimum free
            stock of each pool during the request's interval.
        scores: The policy's score for each option and for `reject`; empty if it has none.
        episode: The episode's label, if the spec has a log or the request named an episode.
        full_nights: For a booking, the nights on which the real stock has no room for it.
        price: In pricing, the price to post, or None to close.
        offer: In choice, the names of the products to offer.

    Example:
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["greedy"],
        ... }
        >>> answer = Allocator(spec).decide(period=0, type="1")
        >>> answer.option, answer.reward, answer.stock
        ('accept', 1, {'0': 2})
    """

    id: str | int | None
    period: int
    type: str
    option: str | None
    reward: float
    stock: dict[str, float]
    scores: dict[str, float]
    episode: Label = None
    full_nights: list[str] | None = None
    price: float | None = None
    offer: list[str] | None = None


class Allocator:
    """Decides requests as they arrive, as `run` would on the same requests and history.

    Bad input raises `InputError` and changes nothing. An Allocator is not thread-safe.

    Args:
        spec: A path, a dict or a `Spec`.
        policy: The policy's label, if the spec has several.
        traces: The number of traces K, or "inf". Default: the spec's largest.
        journal: A file in which each decision is recorded before it is returned. A new Allocator
            resumes from it.
        instance: The instance, if the spec has several.
        scale: The scale k. Default: the spec's smallest.

    Example:
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 1, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["rabbi"],
        ... }
        >>> with Allocator(spec, traces="inf", journal="journal.jsonl") as allocator:
        ...     allocator.decide(0, "1").option, allocator.decide(7, "0", id="a").option
        ...     allocator.release("a")["stock"]
        (None, 'accept')
        {'0': 1}
    """

    def __init__(
        self,
        spec: SpecLike,
        policy: str | None = None,
        traces: float | str | None = None,
        journal: str | os.PathLike[str] | None = None,
        *,
        instance: str | None = None,
        scale: int | None = None,
    ) -> None:
        spec = load_for_one_policy(spec)
        check_import_settings(spec, journal)
        self._cell = cell = pick_cell(spec, policy, Selection(instance, scale, traces))
        if what := _unsupported_values(cell.setting.problem):
            raise spec.error(f"a problem with {what} can't be decided live", "problem")
        kind = EpisodeDecider if cell.setting.problem.calendar is None else CalendarDecider
        self._decider = kind(spec, cell, None if journal is None else Path(journal))

    def decide(self, /, period: int | None = None, type: str | None = None, **keys: Any) -> Answer:
        """Answer a request. The keys are those of a line of `rabbi decide`."""
        given = {"period": period, "type": type}
        keys |= {key: value for key, value in given.items() if value is not None}
        return Answer(**self._answered(self._decider.decide, keys))

    def release(self, id: str | int) -> Json:
        """Cancel a request and return its stock. Returns an answer with the new stock."""
        return self.answer({"release": id})

    def observe(self, id: str | int, outcome: Any, **keys: Any) -> Json:
        """Report the outcome of an offer or a probe. Returns the final answer.

        The outcome is True for a sale at the posted price, the name of the product that was bought,
        None for no sale, or the value that a probe revealed.
        """
        return self.answer({"observe": id, "outcome": outcome, **keys})

    def amend(self, id: str | int, /, **keys: Any) -> Json:
        """Change a booking on a calendar, if the policy accepts the new version.

        Returns the answer. Its `option` is None if the change was rejected, in which case the old
        booking is kept.
        """
        return self.answer({"amend": id, **keys})

    def answer(self, line: Line) -> Json:
        """Return the answer to one input line of `rabbi decide`."""
        return self._answered(self._decider.answer, line)

    def close(self) -> None:
        """Close the journal and release its lock."""
        if self._decider.journal is not None:
            self._decider.journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _answered(self, handle: Callable[[Line], Json], line: Line) -> Json:
        try:
            return deepcopy(handle(line))
        except EpisodeError as error:
            raise RunError(f"{self._cell.entry.label} failed: {error}") from None


def _unsupported_values(problem: Problem) -> str | None:
    """Describe the per-request values, if any, that the problem has and live use doesn't support.

    A live request can provide a single reward, but no other value.
    """
    varying = problem.own_values
    if varying.amounts or varying.durations or problem.hidden_durations:
        return "amounts or durations that vary by request"
    if varying.rewards and problem.has_option.shape[1] > 1:
        return "per-request rewards and several options"
    if varying.rewards and not problem.types_declared:
        return "per-request rewards and a log"
    return None
