"""The state of all live decisions. It changes only through records, which the journal stores."""

import math
from dataclasses import dataclass, replace
from typing import Any

from rabbi_cli.arrivals.source import Label
from rabbi_cli.live.controls import Json, action_in, options_named
from rabbi_cli.live.episodes.episode import Episode, EpisodeState, Event, ReportedOutcome
from rabbi_cli.live.episodes.parsing import ParsedRequest, RequestParser
from rabbi_cli.live.episodes.real_stock import Hold, RealStock
from rabbi_cli.live.migrations import counts_real_stock
from rabbi_cli.model.dynamics import Dynamics
from rabbi_cli.model.problem import Option
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.tolerances import ROUNDING

#: The memory budget for the policies of open episodes, and the overhead of each policy beyond its
#: own estimate. The least recently used policies are dropped, and rebuilt when they are needed.
_POLICIES_BYTES, _BASE_BYTES = 256 * 2**20, 2**20


@dataclass
class DecidedRequest:
    """A request that has an id."""

    record: Json
    episode: Episode
    event: Event
    holds: list[Hold]
    #: The request as the policy saw it, kept only if its outcome can be reported.
    requests: Requests | None = None
    #: The response that was reported, and the answer to that line.
    observed: tuple[ReportedOutcome, Json] | None = None
    #: The answer to its release, if it has had one.
    released: Json | None = None

    def final_option(self, dynamics: Dynamics) -> str | None:
        """The name of the option that it was served with, if it was."""
        if not dynamics.awaits_response(self.event.options):
            return self.record["answer"]["option"]
        return self.observed[1]["option"] if self.observed else None


class Ledger:
    def __init__(self, cell: Cell, policy: PolicySpec, parser: RequestParser) -> None:
        self._cell, self._policy, self._parser = cell, policy, parser
        self._problem = problem = cell.setting.problem
        self._episodes: dict[Label, Episode] = {}
        #: The types that have appeared only in live requests.
        self._new_types: dict[str, Option] = {}
        self.real_stock = RealStock(parser.calendar, problem) if parser.calendar else None
        #: By the request's id, as text.
        self.decided: dict[str, DecidedRequest] = {}
        memory = policy.memory(cell.setting.cell_size(policy.traces_used(cell.traces)))
        self._max_policies = max(1, int(_POLICIES_BYTES / (_BASE_BYTES + sum(memory))))
        self._with_policy: dict[Episode, None] = {}

    def resolved(self, request: ParsedRequest) -> ParsedRequest:
        """Return the request, with its `option` set if and only if the spec lacks its type."""
        if request.type in self._problem.type_index:
            return replace(request, option=None)
        if (option := self._new_types.get(request.type, request.option)) is None:
            raise InputError(
                unknown("type", request.type, [*self._problem.types, *self._new_types])
            )
        return replace(request, option=option)

    def episode(self, label: Label, number: int | None = None) -> Episode:
        """Return the episode with this label, or a new one.

        If the label doesn't determine the episode's number, the episode comes after those of the
        log and after all earlier labels.
        """
        if label in self._episodes:
            return self._episodes[label]
        if number is None and (number := self._parser.episode_number(label)) is None:
            later = [e.number + 1 for name, e in self._episodes.items() if name is not None]
            number = max([len(self._cell.variant.source.labels), *later])
        return Episode(self._cell.setting, number, self._policy, self._cell.traces)

    def make_room_for(self, episode: Episode) -> None:
        """Drop the least recently used policies if needed. Call this before using a policy."""
        self._with_policy.pop(episode, None)
        while len(self._with_policy) >= self._max_policies:
            del self._with_policy[oldest := next(iter(self._with_policy))]
            oldest.drop_policy()
        self._with_policy[episode] = None

    def arrival(
        self, state: EpisodeState, episode: Episode, request: ParsedRequest, real: bool = True
    ) -> tuple[Event, list[Hold]]:
        """Return a request's event, initially a rejection, and what accepting it would hold."""
        event = Event(incoming := state.incoming(request), ())
        if (stock := self.real_stock) is None:
            return event, []
        type, period = int(incoming.type[0]), int(incoming.period[0])
        holds = stock.holds(state.problem, type, episode.number, period, request.periods)
        level = stock.free(holds, episode.number, period) if real else None
        return event._replace(real=level), holds

    def cancellation(
        self, state: EpisodeState, decided: DecidedRequest, real: bool = True
    ) -> Event:
        event = decided.event._replace(cancelled=True, real=None)
        if decided.final_option(state.problem.dynamics) is None:
            event = event._replace(options=())
        elif decided.observed is not None:
            # A probe isn't refunded, so only the decision that followed it is undone.
            report, _ = decided.observed
            event = event._replace(options=report.final or report.options, response=report.response)
        if (stock := self.real_stock) is None or not real:
            return event
        held, period = bool(event.options), int(state.environment.inventory.period[0])
        stock.take(decided.holds, -held)
        level = stock.free(decided.holds, decided.episode.number, period)
        stock.take(decided.holds, held)
        return event._replace(real=level)

    def record(self, request: ParsedRequest, episode: Episode, answer: Json) -> Json:
        """Build a decision's record. The record of a release or an outcome has only `answer`."""
        reward = None if request.reward is None else float(request.reward)
        record: Json = {
            "episode": request.episode,
            "index": episode.number,
            "request": {"period": request.period, "reward": reward},
            "answer": answer,
        }
        if request.periods is not None:
            record["periods"] = request.periods
        if (option := request.option) is not None and request.type not in self._new_types:
            uses = [[resource, amount] for resource, amount in option.uses.items()]
            record["new_type"] = {
                "reward": option.reward,
                "uses": uses,
                "duration": option.duration,
            }
        return record

    def enter_decision(self, decided: DecidedRequest, request: ParsedRequest) -> None:
        self._episodes[request.episode] = decided.episode
        if request.option is not None:
            self._new_types[request.type] = request.option
        if (id := decided.record["answer"]["id"]) is not None:
            self.decided[str(id)] = decided
        if self._problem.dynamics.certain:
            decided.requests = None
        self._enter(decided, decided.event)

    def enter_release(self, decided: DecidedRequest, event: Event, answer: Json) -> None:
        decided.released = answer
        self._enter(decided, event)

    def enter_report(self, decided: DecidedRequest, report: ReportedOutcome, answer: Json) -> None:
        decided.observed = report, answer
        decided.episode.events.append(report)

    def report(self, decided: DecidedRequest, reported: Any) -> ReportedOutcome:
        """Raises InputError if the request can't have had this outcome."""
        requests = decided.requests
        assert requests is not None
        names, options = self._problem.option_names_of(requests.type[0]), decided.event.options
        try:
            response = self._problem.dynamics.live_response(names, requests, options, reported)
        except InputError as error:
            raise InputError(f"outcome: {error}") from None
        return ReportedOutcome(requests, options, response)

    def _enter(self, decided: DecidedRequest, event: Event) -> None:
        decided.episode.events.append(event)
        if self.real_stock and event.options:
            self.real_stock.take(decided.holds, -1 if event.cancelled else 1)

    def restore(self, record: Json) -> None:
        """Apply a journal's record. Raises InputError if it is inconsistent with earlier ones."""
        answer = record["answer"]
        if "observe" in answer:
            state = self._restore_report(answer)
        else:
            state = self._restore_release(record) if "release" in answer else self._restore(record)
        for resource, level in state.stock.items():
            if not math.isclose(level, recorded := answer["stock"][resource], rel_tol=ROUNDING):
                raise InputError(
                    f"this line records a stock of {recorded} for {resource}, but replaying the "
                    f"journal gives {level}"
                )

    def _restore(self, record: Json) -> EpisodeState:
        answer, given, added = record["answer"], record["request"], record.get("new_type")
        if answer["id"] is not None and str(answer["id"]) in self.decided:
            raise InputError(f"the id {answer['id']!r} is decided a second time")
        if not 0 <= (period := int(answer["period"])) < self._problem.horizon:
            raise InputError(f"the horizon has no period {period}")
        option = added and Option("accept", added["reward"], dict(added["uses"]), added["duration"])
        request = ParsedRequest(
            record["episode"],
            period,
            answer["type"],
            given["reward"],
            option,
            record.get("periods"),
        )
        request, episode = self.resolved(request), self.episode(record["episode"], record["index"])
        state = episode.restoring(request)
        event, holds = self.arrival(state, episode, request, counts_real_stock(record))
        options = options_named(state.problem, event.incoming.type[0], action_in(answer))
        requests = state.apply(event := event._replace(options=options))
        self.enter_decision(DecidedRequest(record, episode, event, holds, requests), request)
        return state

    def _restore_report(self, answer: Json) -> EpisodeState:
        if (decided := self.decided.get(str(id := answer["observe"]))) is None:
            raise InputError(f"this line observes {id!r}, which no earlier line decides")
        if decided.observed is not None or decided.released is not None:
            raise InputError(f"this line observes {id!r}, which was already observed or released")
        report, state = self.report(decided, answer["outcome"]), decided.episode.restoring(None)
        if (again := state.settle(report)[1]) is not None:
            final = options_named(state.problem, again.type[0], answer["option"])
            state.step(again, final)
            report = report._replace(final=final)
        self.enter_report(decided, report, answer)
        return state

    def _restore_release(self, record: Json) -> EpisodeState:
        answer = record["answer"]
        if (decided := self.decided.get(str(id := answer["release"]))) is None:
            raise InputError(f"this line releases {id!r}, which no earlier line decides")
        if decided.released is not None:
            raise InputError(f"this line releases {id!r} a second time")
        state = decided.episode.restoring(None)
        state.apply(event := self.cancellation(state, decided, counts_real_stock(record)))
        self.enter_release(decided, event, answer)
        return state
