"""Live decisions."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from rabbi_cli.arrivals.source import Label
from rabbi_cli.experiment.load import SpecLike, load_for_one_policy
from rabbi_cli.live.episode import Event, State
from rabbi_cli.live.journal import Journal
from rabbi_cli.live.journal_header import journal_header
from rabbi_cli.live.ledger import Decided, Json, Ledger, action_named
from rabbi_cli.live.migrations import check_import_settings
from rabbi_cli.live.parsing import ParsedRequest, RequestParser, commits, request_id
from rabbi_cli.model.requests import REJECT, Requests
from rabbi_cli.policies.base import decision_of
from rabbi_cli.runner.single import Selection, pick_cell, tuned_policy
from rabbi_cli.simulation.scores import named_scores
from rabbi_cli.support.errors import EpisodeError, InputError, RunError
from rabbi_cli.support.formatting import rounded

Line = Mapping[str, Any]


@dataclass(frozen=True)
class Answer:
    """What `Allocator.decide` returns.

    Attributes:
        id: The request's id, if it has one.
        period: The period in which it was decided.
        type: The name of its type.
        option: The name of the option that it got, or None for a rejection.
        reward: What it earns.
        stock: What is left of each resource after the decision.
        scores: The policy's score for each option and for `reject`; empty if it has none.
        episode: The episode's label, for a log or where the request named one.
        full_nights: For a booking, its real nights that have no room.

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


class Allocator:
    """Decides requests as they come, as `run` would on the same requests and history.

    Bad input raises `InputError` and changes nothing. It is not safe across threads.

    Args:
        spec: A path, a dict or a `Spec`.
        policy: The policy's label, where the spec has several.
        traces: The number of traces K, or "inf". Default: the spec's largest.
        journal: A file that holds each decision before it is returned. A new Allocator goes on
            from there.
        instance: The instance, where the spec has several.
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
        if not (dynamics := cell.setting.problem.dynamics).certain:
            raise spec.error(f"a {dynamics.name} problem can't be decided live", "problem", "kind")
        self._parser, chosen = RequestParser(cell.variant, cell.setting), tuned_policy(spec, cell)
        self._ledger = ledger = Ledger(cell, chosen, self._parser)
        self._journal = None
        if journal is not None:
            header = journal_header(spec, cell, chosen)
            self._journal = Journal(Path(journal), header, ledger.restore)
        if ledger.real_stock and (when := ledger.real_stock.first_oversold()):
            logging.getLogger("rabbi").warning(
                f"warning: {journal}: its decisions oversold the stock, first at {when}. What is "
                "oversold counts as full."
            )

    def decide(self, /, period: int | None = None, type: str | None = None, **keys: Any) -> Answer:
        """Answer a request. The keys are those of a line of `rabbi decide`."""
        given = {"period": period, "type": type}
        keys |= {key: value for key, value in given.items() if value is not None}
        return Answer(**self._answered(self._decide, keys))

    def release(self, id: str | int) -> Json:
        """Give back what a request holds: a cancellation. Returns the answer with the stock."""
        return self.answer({"release": id})

    def answer(self, line: Line) -> Json:
        """The answer to a line of `rabbi decide`."""
        releases = "release" in self._parser.without_columns(line)
        return self._answered(self._release if releases else self._decide, line)

    def close(self) -> None:
        """Let go of the journal."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _answered(self, handle: Callable[[Line], Json], line: Line) -> Json:
        try:
            return deepcopy(handle(line))
        except EpisodeError as error:
            raise RunError(f"{self._cell.entry.label} failed: {error}") from None

    def _decide(self, line: Line) -> Json:
        controls, ledger = self._parser.without_columns(line), self._ledger
        id, commit = request_id(line.get("id")), commits(controls)
        if isinstance(id, str) and not id.strip():
            raise InputError("id: it is empty; give the request an id of its own, or none")
        if id is not None and (earlier := ledger.decided.get(str(id))):
            return self._repeated(earlier.record, line, controls)
        request = ledger.resolved(self._parser.read(line))
        ledger.make_room_for(episode := ledger.episode(request.episode))
        with episode.working(request, commit) as state:
            event = Event(state.incoming(request), REJECT)
            holds = ledger.holds(state, episode, event)
            full = ledger.real_stock.full(holds) if ledger.real_stock else []
            action, answer = _act(state, state.environment.present(event.incoming), controls, full)
            answer = {"id": id, **answer}
            if self._parser.calendar and self._parser.calendar.lead:
                answer["full_nights"] = full
            if self._cell.variant.source.labels or "episode" in line:
                answer["episode"] = request.episode
            if commit:
                self._write(record := ledger.record(request, episode, answer))
                decided = Decided(record, episode, event._replace(action=action), holds)
                ledger.enter_decision(decided, request)
        return answer

    def _repeated(self, record: Json, line: Line, controls: Line) -> Json:
        """A request that is sent again gets its first answer, and so does its id alone."""
        if line.keys() - {"id", "commit"}:
            for key, first, now in _differences(record, self._parser.read(line), controls):
                raise InputError(
                    f"id: {line['id']!r} belongs to an earlier request, whose {key} was {first!r} "
                    f"and not {now!r}"
                )
        return record["answer"]

    def _release(self, line: Line) -> Json:
        for key in line.keys() - {"release", "commit", "id", "episode"}:
            raise InputError(f"a release takes no {key!r}")
        ledger, id, commit = self._ledger, request_id(line["release"]), commits(line)
        if id is None or (decided := ledger.decided.get(str(id))) is None:
            raise InputError(f"release: no request has the id {id!r}")
        if decided.released is not None:
            return decided.released
        ledger.make_room_for(decided.episode)
        with decided.episode.working(None, commit) as state:
            state.apply(decided.event._replace(cancelled=True))
            option = decided.record["answer"]["option"]
            answer = {"release": id, "option": option, "stock": state.stock}
            if commit:
                self._write({"answer": answer})
                ledger.enter_release(decided, answer)
        return answer

    def _write(self, record: Json) -> None:
        if self._journal is not None:
            self._journal.append(record)


def _act(state: State, requests: Requests, controls: Line, full: list[str]) -> tuple[int, Json]:
    """Take the recorded decision or else, unless the real stock is `full`, the policy's."""
    problem, type = state.problem, int(requests.type[0])
    recorded = action_named(problem, type, controls["option"]) if "option" in controls else None
    if recorded not in (None, REJECT) and (full or not requests.feasible[0, recorded]):
        why = f"{full[0]} is full" if full else "it doesn't fit the stock"
        raise InputError(f"option: it can't be recorded, since {why}")
    assert state.policy is not None
    decision = decision_of(state.policy.decide(requests))
    action = recorded if recorded is not None else REJECT if full else int(decision.actions[0])
    reward = state.step(requests, action)
    scores = named_scores(problem, requests, decision)
    return action, {
        "period": int(requests.period[0]),
        "type": problem.types[type],
        "option": None if action == REJECT else problem.option_names_of(type)[action],
        "reward": rounded(reward),
        "stock": state.stock,
        "scores": {name: rounded(score) for name, score in scores.items()},
    }


def _differences(
    record: Json, request: ParsedRequest, controls: Line
) -> Iterator[tuple[str, object, object]]:
    """Each field that both the record and the request have, with its two values, if they differ."""
    answer, given = record["answer"], record["request"]
    fields: list[tuple[str, object, object]] = [
        ("episode", record["episode"], request.episode),
        ("type", answer["type"], request.type),
    ]
    if given["period"] is None:
        fields.append(("period", answer["period"], max(answer["period"], request.period)))
    else:
        fields.append(("period", given["period"], request.period))
    if request.reward is not None and (given["reward"] is not None or answer["option"]):
        first = answer["reward"] if given["reward"] is None else rounded(given["reward"])
        fields.append(("reward", first, rounded(request.reward)))
    if "option" in controls:
        option = "reject" if controls["option"] is None else str(controls["option"])
        fields.append(("option", answer["option"] or "reject", option))
    return (field for field in fields if field[1] != field[2])
