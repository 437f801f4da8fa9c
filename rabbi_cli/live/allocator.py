"""Live decisions."""

import logging
import os
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from rabbi_cli.experiment.import_keys import unread_settings
from rabbi_cli.experiment.load import SpecLike, load_for_one_policy
from rabbi_cli.live.episode import Episode, Work
from rabbi_cli.live.journal import Journal, journal_header
from rabbi_cli.live.ledger import Json, Ledger, choice_of
from rabbi_cli.live.parsing import Label, ParsedRequest, RequestParser
from rabbi_cli.model.problem import REJECT
from rabbi_cli.policies.base import EpisodeError
from rabbi_cli.runner.replay import named_scores
from rabbi_cli.runner.single import pick_cell, tuned_policy
from rabbi_cli.support.errors import InputError, RunError
from rabbi_cli.support.formatting import rounded

Line = Mapping[str, Any]


@dataclass(frozen=True)
class Answer:
    id: str | int | None
    period: int
    type: str
    option: str | None  #: None for a rejection
    reward: float
    stock: dict[str, float]  #: after the decision
    scores: dict[str, float]  #: by option, and `reject`; empty if the policy has none
    episode: Label = None
    full_nights: list[str] | None = None  #: for a booking, its real nights that have no room


class Allocator:
    """Decides requests as they come, as `run` would on the same requests and history.

    With a `journal`, each decision is on disk before it is returned, and a new Allocator goes on
    from there. Bad input raises InputError and changes nothing. It is not safe across threads.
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
        for message in unread_settings(spec.document, spec.settings, live=True):
            # The first release took such a setting, and its journals open only with it.
            if journal is None or not Path(journal).exists():
                raise InputError(message)
            logging.getLogger("rabbi").warning(f"warning: {message}")
        self._cell = cell = pick_cell(spec, policy, instance, scale, traces)
        if cell.setting.problem.hidden is not None:
            raise spec.error("a probing problem can't be decided live", "problem", "kind")
        self._parser = RequestParser(cell.variant)
        self._ledger = Ledger(cell, tuned_policy(spec, cell), self._parser)
        self._journal = None
        if journal is not None:
            self._journal = Journal(Path(journal), journal_header(spec, cell), self._ledger.enter)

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
        controls = self._parser.without_columns(line)
        ledger, id, commit = self._ledger, _id(line.get("id")), _commits(controls)
        if id is not None and str(id) in ledger.answers:
            return ledger.answers[str(id)]
        request = self._parser.read(line, ledger.problem)
        problem, type = ledger.with_type(request.type, request.option)
        recorded = choice_of(problem, type, line["option"]) if "option" in controls else None
        if request.reward is not None and problem.has_option[type].sum() > 1:
            raise InputError("reward: only a type with one option can have its own")
        episode = ledger.episode(request.episode)
        full = ledger.nights.full(problem, episode.index, type) if ledger.nights else []

        with episode.working(problem, type, commit) as work:
            answer = {"id": id, **_act(work, request, type, recorded, full)}
            if ledger.nights:
                answer["full_nights"] = full
            if self._cell.variant.log is not None or "episode" in line:
                answer["episode"] = request.episode
            if commit:
                self._commit(ledger.record(request.episode, episode, problem, answer), episode)
        return answer

    def _release(self, line: Line) -> Json:
        for key in line.keys() - {"release", "commit", "id", "episode"}:
            raise InputError(f"a release takes no {key!r}")
        ledger, id, commit = self._ledger, _id(line["release"]), _commits(line)
        if id is None or str(id) not in ledger.held:
            raise InputError(f"release: no request has the id {id!r}")
        if str(id) in ledger.releases:
            return ledger.releases[str(id)]
        episode, taken = ledger.held[str(id)]
        with episode.working(ledger.problem, taken.type, commit) as work:
            work.release(taken)
            answer = {
                "release": id,
                "option": ledger.answers[str(id)]["option"],
                "stock": work.stock,
            }
            if commit:
                self._commit({"answer": answer}, episode)
        return answer

    def _commit(self, record: Json, episode: Episode) -> None:
        if self._journal is not None:
            self._journal.append(record)
        self._ledger.enter(record, episode)


def _act(
    work: Work, request: ParsedRequest, type: int, recorded: int | None, full: list[str]
) -> Json:
    """Take the recorded decision or else, unless a night is `full`, the policy's."""
    problem, requests = work.environment.problem, work.present(request.period, type)
    if recorded not in (None, REJECT) and (full or not requests.fits[0, recorded]):
        why = f"{full[0]} is full" if full else "it doesn't fit the stock"
        raise InputError(f"option: it can't be recorded, since {why}")
    decision = work.policy.decide(requests)
    choice = recorded if recorded is not None else REJECT if full else int(decision.choice[0])
    work.settle(requests, choice)
    option = None if choice == REJECT else problem.options(type)[choice]
    reward = 0 if option is None else option.reward if request.reward is None else request.reward
    return {
        "period": int(requests.period[0]),
        "type": request.type,
        "option": option and option.name,
        "reward": rounded(reward),
        "stock": work.stock,
        "scores": {
            name: rounded(x) for name, x in named_scores(problem, requests, decision).items()
        },
    }


def _id(value: Any) -> str | int | None:
    if isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | None):
        raise InputError("an id is text or a whole number")
    return value


def _commits(line: Line) -> bool:
    if not isinstance(commit := line.get("commit", True), bool):
        raise InputError("commit: expected true or false")
    return commit
