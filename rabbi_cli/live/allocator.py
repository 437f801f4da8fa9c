"""Live decisions."""

import os
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from rabbi_cli.errors import InputError, RunError, unknown
from rabbi_cli.live.episode import Episode, Released, Taken, Work
from rabbi_cli.live.journal import Journal, journal_header
from rabbi_cli.live.nights import Nights
from rabbi_cli.live.requests import Label, Request, Requests
from rabbi_cli.model.problem import REJECT, Option, Problem
from rabbi_cli.policies.base import EpisodeError
from rabbi_cli.runner.replay import named_scores
from rabbi_cli.runner.single import pick_cell, tuned_policy
from rabbi_cli.spec.load import SpecLike, load_spec
from rabbi_cli.text import rounded

Json = dict[str, Any]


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
        spec = load_spec(spec)
        self._cell = cell = pick_cell(spec, policy, instance, scale, traces)
        #: The spec's problem, and then each type that only live requests have shown.
        self._problem = cell.setting.problem
        if self._problem.hidden is not None:
            raise spec.error("a probing problem can't be decided live", "problem", "kind")
        self._policy, self._requests = tuned_policy(spec, cell), Requests(cell.variant)
        self._types = {name: index for index, name in enumerate(self._problem.types)}
        calendar = self._requests.calendar
        self._nights = Nights(calendar) if calendar and calendar.lead else None
        self._episodes: dict[Label, Episode] = {}
        self._answers: dict[str, Json] = {}
        self._held: dict[str, tuple[Label, Taken]] = {}
        self._releases: dict[str, Json] = {}
        self._journal = None
        if journal is not None:
            self._journal = Journal(Path(journal), journal_header(spec, cell))
            self._recall(self._journal)

    def decide(self, period: int | None = None, type: str | None = None, **keys: Any) -> Answer:
        """Answer a request. The keys are those of a line of `rabbi decide`."""
        given = {"period": period, "type": type}
        keys |= {key: value for key, value in given.items() if value is not None}
        return Answer(**self._decide(keys))

    def release(self, id: str | int) -> Json:
        """Give back what a request holds: a cancellation. Returns the answer with the stock."""
        return self.answer({"release": id})

    def answer(self, line: Mapping[str, Any]) -> Json:
        """The answer to a line of `rabbi decide`."""
        return self._release(line) if "release" in line else self._decide(line)

    def close(self) -> None:
        """Let go of the journal."""
        if self._journal is not None:
            self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _decide(self, line: Mapping[str, Any]) -> Json:
        id, commit = _id(line.get("id")), _commits(line)
        if id is not None and str(id) in self._answers:
            return deepcopy(self._answers[str(id)])
        request = self._requests.read(line, self._problem)
        problem, type = self._with_type(request.type, request.option)
        recorded = _choice(problem, type, line["option"]) if "option" in line else None
        if request.reward is not None and problem.offered[type].sum() > 1:
            raise InputError("reward: only a type with one option can have its own")
        episode = self._episode(request.episode)
        try:
            with episode.working(problem, type, commit) as work:
                taken, answer = self._act(work, episode, request, problem, type, recorded)
                answer = {"id": id, **answer}
                if self._cell.variant.log is not None or "episode" in line:
                    answer["episode"] = request.episode
                record = {"episode": request.episode, "index": episode.index, "answer": answer}
                if problem is not self._problem:
                    record["new_type"] = _written(problem.options(type)[0])
                if commit and self._journal is not None:
                    self._journal.append(record)
        except EpisodeError as error:
            raise RunError(f"{self._cell.entrant.label} failed: {error}") from None
        if commit:
            self._note(request.episode, episode, problem, taken, answer)
        return deepcopy(answer)

    def _act(
        self,
        work: Work,
        episode: Episode,
        request: Request,
        problem: Problem,
        type: int,
        recorded: int | None,
    ) -> tuple[Taken, Json]:
        step = work.present(request.period, type)
        full = self._nights.full(problem, episode.index, type) if self._nights else []
        if recorded not in (None, REJECT) and (full or not step.fits[0, recorded]):
            why = f"{full[0]} is full" if full else "it doesn't fit the stock"
            raise InputError(f"option: it can't be recorded, since {why}")
        decision = work.decide(step)
        choice = recorded if recorded is not None else REJECT if full else int(decision.choice[0])
        taken = work.settle(step, choice)
        option = None if choice == REJECT else problem.options(type)[choice]
        reward = (
            0 if option is None else option.reward if request.reward is None else request.reward
        )
        scores = named_scores(problem, step, decision)
        return taken, {
            "period": taken.period,
            "type": request.type,
            "option": option and option.name,
            "reward": rounded(reward),
            "stock": self._stock(work),
            "scores": {name: rounded(score) for name, score in scores.items()},
            **({"full_nights": full} if self._nights else {}),
        }

    def _release(self, line: Mapping[str, Any]) -> Json:
        for key in line.keys() - {"release", "commit", "id", "episode"}:
            raise InputError(f"a release takes no {key!r}")
        id, commit = _id(line["release"]), _commits(line)
        if str(id) in self._releases:
            return deepcopy(self._releases[str(id)])
        if id is None or str(id) not in self._held:
            raise InputError(f"release: no request has the id {id!r}")
        label, taken = self._held[str(id)]
        with self._episodes[label].working(self._problem, taken.type, commit) as work:
            if taken.choice != REJECT:
                work.release(taken)
            option = self._answers[str(id)]["option"]
            answer = {"release": id, "option": option, "stock": self._stock(work)}
            if commit and self._journal is not None:
                self._journal.append({"answer": answer})
        if commit:
            self._note_release(answer)
        return deepcopy(answer)

    def _recall(self, journal: Journal) -> None:
        """Take the journal's decisions as they were made: none is made again."""
        for number, record in journal.records():
            try:
                if "release" in (answer := record["answer"]):
                    label, taken = self._held[str(answer["release"])]
                    self._episodes[label].events += [Released(taken)] * (taken.choice != REJECT)
                    self._note_release(answer)
                    continue
                added = _read(record["new_type"]) if "new_type" in record else None
                problem, type = self._with_type(answer["type"], added)
                taken = Taken(int(answer["period"]), type, _choice(problem, type, answer["option"]))
                episode = self._episode(record["episode"], record["index"])
                episode.events.append(taken)
                self._note(record["episode"], episode, problem, taken, answer)
            except (KeyError, TypeError, ValueError):
                self.close()
                raise InputError(f"{journal.path}:{number}: the journal is damaged here") from None

    def _note(
        self, label: Label, episode: Episode, problem: Problem, taken: Taken, answer: Json
    ) -> None:
        self._episodes[label], self._problem = episode, problem
        self._types[answer["type"]] = taken.type
        if self._nights and taken.choice != REJECT:
            self._nights.add(problem, episode.index, taken.type, 1)
        if answer["id"] is not None:
            self._answers[str(answer["id"])] = answer
            self._held[str(answer["id"])] = label, taken

    def _note_release(self, answer: Json) -> None:
        label, taken = self._held[str(answer["release"])]
        self._releases[str(answer["release"])] = answer
        if self._nights and taken.choice != REJECT:
            self._nights.add(self._problem, self._episodes[label].index, taken.type, -1)

    def _with_type(self, name: str, option: Option | None) -> tuple[Problem, int]:
        if name in self._types:
            return self._problem, self._types[name]
        if option is None:
            raise InputError(unknown("type", name, self._types))
        return self._problem.with_type(name, option), len(self._types)

    def _episode(self, label: Label, index: int | None = None) -> Episode:
        """A label that tells nothing of its place follows the log, and the labels before it."""
        if label in self._episodes:
            return self._episodes[label]
        if index is None and (index := self._requests.index(label)) is None:
            log, opened = self._cell.variant.log, self._episodes.items()
            later = [episode.index + 1 for name, episode in opened if name is not None]
            index = max([len(log.labels) if log else 0, *later])
        return Episode(self._cell.setting, index, self._policy, self._cell.traces)

    def _stock(self, work: Work) -> dict[str, float]:
        return dict(zip(self._problem.resources, map(rounded, work.stock.tolist()), strict=True))


def _id(value: Any) -> str | int | None:
    if isinstance(value, np.integer) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    if isinstance(value, bool) or not isinstance(value, str | int | None):
        raise InputError("an id is text or a whole number")
    return value


def _commits(line: Mapping[str, Any]) -> bool:
    if not isinstance(commit := line.get("commit", True), bool):
        raise InputError("commit: expected true or false")
    return commit


def _choice(problem: Problem, type: int, name: Any) -> int:
    if name is None or name == "reject":
        return REJECT
    names = [option.name for option in problem.options(type)]
    if str(name) not in names:
        raise InputError(unknown("option", name, names))
    return names.index(str(name))


def _written(option: Option) -> Json:
    uses = [[resource, amount] for resource, amount in option.uses.items() if amount]
    return {"reward": option.reward, "uses": uses, "duration": option.duration}


def _read(written: Json) -> Option:
    return Option("accept", written["reward"], dict(written["uses"]), written["duration"])
