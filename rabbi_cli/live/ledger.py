"""All that live use has decided. It changes only by records, which a journal keeps as they are."""

from typing import Any

from rabbi_cli.live.episode import Episode, Released, Taken
from rabbi_cli.live.nights import Nights
from rabbi_cli.live.parsing import Label, RequestParser
from rabbi_cli.model.problem import REJECT, Option, Problem
from rabbi_cli.policies.base import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.support.errors import InputError, unknown

Json = dict[str, Any]


class Ledger:
    def __init__(self, cell: Cell, policy: PolicySpec, requests: RequestParser) -> None:
        self._cell, self._policy, self._parser = cell, policy, requests
        #: The spec's problem, and then each type that only live requests have shown.
        self.problem = cell.setting.problem
        self._types = {name: index for index, name in enumerate(self.problem.types)}
        self._episodes: dict[Label, Episode] = {}
        calendar = requests.calendar
        self.nights = Nights(calendar) if calendar and calendar.lead else None
        #: These three go by the request's id, as text.
        self.answers: dict[str, Json] = {}
        self.releases: dict[str, Json] = {}
        self.held: dict[str, tuple[Episode, Taken]] = {}

    def with_type(self, name: str, option: Option | None) -> tuple[Problem, int]:
        """The problem as it would be with this type, and the type's index there."""
        if name in self._types:
            return self.problem, self._types[name]
        if option is None:
            raise InputError(unknown("type", name, self._types))
        return self.problem.with_type(name, option), len(self._types)

    def episode(self, label: Label, index: int | None = None) -> Episode:
        """A label that tells nothing of its place follows the log, and the labels before it."""
        if label in self._episodes:
            return self._episodes[label]
        if index is None and (index := self._parser.index(label)) is None:
            log, opened = self._cell.variant.log, self._episodes.items()
            later = [episode.index + 1 for name, episode in opened if name is not None]
            index = max([len(log.labels) if log else 0, *later])
        return Episode(self._cell.setting, index, self._policy, self._cell.traces)

    def record(self, label: Label, episode: Episode, problem: Problem, answer: Json) -> Json:
        """A decision's record. That of a release has only its `answer`."""
        record = {"episode": label, "index": episode.index, "answer": answer}
        if problem is not self.problem:
            (option,) = problem.options(len(self._types))
            uses = [[resource, amount] for resource, amount in option.uses.items() if amount]
            record["new_type"] = {
                "reward": option.reward,
                "uses": uses,
                "duration": option.duration,
            }
        return record

    def enter(self, record: Json, episode: Episode | None = None) -> None:
        """Take in a record. `episode` is the one that it was decided in, if that was just now."""
        if "release" in (answer := record["answer"]):
            episode, taken = self.held[str(answer["release"])]
            self.releases[str(answer["release"])] = answer
            self._happened(episode, Released(taken), taken, -1)
            return
        added = record.get("new_type")
        option = added and Option("accept", added["reward"], dict(added["uses"]), added["duration"])
        self.problem, type = self.with_type(answer["type"], option)
        taken = Taken(int(answer["period"]), type, choice_of(self.problem, type, answer["option"]))
        episode = episode or self.episode(record["episode"], record["index"])
        self._types[answer["type"]], self._episodes[record["episode"]] = type, episode
        if answer["id"] is not None:
            self.answers[str(answer["id"])] = answer
            self.held[str(answer["id"])] = episode, taken
        self._happened(episode, taken, taken, 1)

    def _happened(
        self, episode: Episode, event: Taken | Released, taken: Taken, units: int
    ) -> None:
        episode.events.append(event)
        if self.nights and taken.choice != REJECT:
            self.nights.add(self.problem, episode.index, taken.type, units)


def choice_of(problem: Problem, type: int, option: Any) -> int:
    """The place on a type's menu of the option with this name."""
    if option is None or option == "reject":
        return REJECT
    names = [known.name for known in problem.options(type)]
    if str(option) not in names:
        raise InputError(unknown("option", option, names))
    return names.index(str(option))
