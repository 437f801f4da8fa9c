"""Live decisions in episodes."""

import math
from dataclasses import replace
from pathlib import Path

from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.back_end import Proposal, Status
from rabbi_cli.live.commands import Command, Id, Json, Kind, Line, Recorded
from rabbi_cli.live.episodes import journal_header
from rabbi_cli.live.episodes.answers import act, settle
from rabbi_cli.live.episodes.decided import DecidedRequest
from rabbi_cli.live.episodes.episode import Episode, EpisodeState, Event
from rabbi_cli.live.episodes.imported import ImportedLog
from rabbi_cli.live.episodes.lines import EpisodeDetails, EpisodeLines, FollowUp
from rabbi_cli.live.episodes.open_episodes import OpenEpisodes
from rabbi_cli.live.episodes.options import action_in, options_named
from rabbi_cli.live.episodes.request import EpisodeRequest
from rabbi_cli.live.journal import Contents
from rabbi_cli.model.problem import Option
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.tolerances import ROUNDING


class EpisodeBackEnd:
    """The `BackEnd` of episodes, each of which has its own stock."""

    id_advice = ""

    def __init__(self, spec: Spec, cell: Cell, policy: PolicySpec) -> None:
        assert isinstance(cell.setting, EpisodeSetting)
        self._setting = cell.setting
        self._spec, self._cell, self._policy = spec, cell, policy
        self._problem = cell.setting.problem
        self._imported = ImportedLog.of(cell.variant, cell.setting)
        self._lines = EpisodeLines(cell.setting, self._imported)
        self.reset()

    def read(self, line: Line) -> Command[EpisodeDetails]:
        return self._lines.read(line)

    def key(self, id: Id) -> str:
        return str(id)

    def continued(self, stored: Contents) -> Contents:
        return journal_header.continued(stored, self._spec, self._cell, self._policy)

    def reset(self) -> None:
        self._episodes = OpenEpisodes(
            self._setting, self._cell.traces, self._policy, self._imported
        )
        #: The types that have appeared only in live requests.
        self._new_types: dict[str, Option] = {}
        self._decided: dict[str, DecidedRequest] = {}

    def start(self, journal: Path | None) -> Proposal | None:
        return None

    def status(self, id: Id) -> Status | None:
        decided = self._decided.get(str(id))
        if decided is None:
            return None
        first, final = decided.record["answer"], decided.final_answer
        details = {
            "episode": decided.record["episode"],
            "period": first["period"],
            "type": first["type"],
            "option": final["option"],
            "reward": final["reward"],
            "released": decided.released,
        }
        return Status(final["option"] is not None and not decided.released, details)

    def difference(self, command: Command[EpisodeDetails]) -> str | None:
        decided, details = self._decided[str(command.id)], command.details
        if isinstance(details, EpisodeRequest):
            return decided.request_difference(details, command.recorded)
        assert details is not None
        return decided.outcome_difference(details.outcome, command.recorded)

    def propose(self, command: Command[EpisodeDetails]) -> Proposal:
        details = command.details
        if isinstance(details, EpisodeRequest):
            return self._decide(command, self._resolved(details))
        assert details is not None
        decided = self._decided[str(command.id)]
        if details.episode not in (None, decided.record["episode"]):
            raise InputError(f"episode: {command.id!r} is in {decided.record['episode']!r}")
        if command.kind is Kind.RELEASE:
            return self._release(command, decided)
        return self._observe(command, decided, details)

    def _decide(self, command: Command[EpisodeDetails], request: EpisodeRequest) -> Proposal:
        episode, recorded = self._episodes.get(request.episode), command.recorded
        if request.earns_nothing and recorded is None:
            recorded = Recorded(None)
        state = self._state_to_change(episode, command, request)
        incoming = state.incoming(request)
        requests = state.environment.present(incoming)
        options, answer = act(state, requests, recorded)
        if (
            command.commit
            and command.id is None
            and state.problem.dynamics.awaits_response(options)
        ):
            raise InputError("the request needs an `id`, so that its outcome can be reported")
        answer = {"id": command.id} | answer
        if request.earns_nothing:
            answer["scores"] = {}
        if self._setting.arrivals.is_log or request.names_episode:
            answer["episode"] = request.episode
        record = self._record(request, episode, answer)
        decided = DecidedRequest(record, episode, Event(incoming, options), requests)
        return Proposal(record, lambda: self._keep_request(request, decided, state))

    def _observe(
        self, command: Command[EpisodeDetails], decided: DecidedRequest, details: FollowUp
    ) -> Proposal:
        report = decided.report(details.outcome)
        state = self._state_to_change(decided.episode, command, None)
        report, answer = settle(state, report, command.recorded)
        answer = {"observe": command.id, "outcome": details.outcome, "id": command.id} | answer
        if "episode" in decided.record["answer"]:
            answer["episode"] = decided.record["episode"]
        return Proposal({"answer": answer}, lambda: decided.keep_outcome(state, report, answer))

    def _release(self, command: Command[EpisodeDetails], decided: DecidedRequest) -> Proposal:
        state = self._state_to_change(decided.episode, command, None)
        state.apply(decided.cancellation())
        option = decided.final_answer["option"]
        answer = {"release": command.id, "option": option, "stock": state.stock}
        return Proposal({"answer": answer}, lambda: decided.keep_release(state))

    def _state_to_change(
        self, episode: Episode, command: Command[EpisodeDetails], request: EpisodeRequest | None
    ) -> EpisodeState:
        self._episodes.make_room_for(episode)
        return episode.state_to_decide(request, dry_run=not command.commit)

    def _resolved(self, request: EpisodeRequest) -> EpisodeRequest:
        """Return the request, with its `option` set if and only if the spec lacks its type."""
        if request.type in self._problem.type_index:
            return replace(request, option=None)
        option = self._new_types.get(request.type, request.option)
        if option is None:
            known = [*self._problem.types, *self._new_types]
            raise InputError(unknown("type", request.type, known))
        return replace(request, option=option)

    def _record(self, request: EpisodeRequest, episode: Episode, answer: Json) -> Json:
        """Build a decision's record. The record of a release or an outcome has only `answer`."""
        record: Json = {
            "episode": request.episode,
            "index": episode.number,
            "request": {"period": request.period, "reward": request.reward},
            "answer": answer,
        }
        option = request.option
        if option is not None and request.type not in self._new_types:
            uses = [[resource, amount] for resource, amount in option.uses.items()]
            record["new_type"] = {
                "reward": option.reward,
                "uses": uses,
                "duration": option.duration,
            }
        return record

    def _keep_request(
        self, request: EpisodeRequest, decided: DecidedRequest, state: EpisodeState
    ) -> None:
        decided.episode.keep(state, decided.event)
        self._episodes.add(request.episode, decided.episode)
        if request.option is not None:
            self._new_types[request.type] = request.option
        if self._problem.dynamics.certain:
            decided.requests = None
        id = decided.record["answer"]["id"]
        if id is not None:
            self._decided[str(id)] = decided

    def restore(self, record: Json) -> None:
        answer = record["answer"]
        kind = Kind.of(answer)
        if kind is Kind.REQUEST:
            episode, state = self._restore_request(record)
        else:
            episode, state = self._restore_follow_up(kind, answer)
        if record.get("stock_ignores_log") and episode.has_logged_sales:
            return
        for resource, level in state.stock.items():
            recorded = answer["stock"][resource]
            if not math.isclose(level, recorded, rel_tol=ROUNDING):
                raise InputError(
                    f"this line records a stock of {recorded} for {resource}, but replaying the "
                    f"journal gives {level}"
                )

    def _restore_request(self, record: Json) -> tuple[Episode, EpisodeState]:
        answer, added = record["answer"], record.get("new_type")
        period, reward = int(answer["period"]), record["request"]["reward"]
        if not 0 <= period < self._problem.horizon:
            raise InputError(f"the horizon has no period {period}")
        option = added and Option("accept", added["reward"], dict(added["uses"]), added["duration"])
        request = EpisodeRequest(record["episode"], period, answer["type"], reward, option)
        request = self._resolved(request)
        episode = self._episodes.get(record["episode"], record["index"])
        state = episode.state_to_restore(request)
        incoming = state.incoming(request)
        event = Event(incoming, options_named(state.problem, incoming.type[0], action_in(answer)))
        requests = state.apply(event)
        self._keep_request(request, DecidedRequest(record, episode, event, requests), state)
        return episode, state

    def _restore_follow_up(self, kind: Kind, answer: Json) -> tuple[Episode, EpisodeState]:
        decided = self._decided.get(str(answer[kind]))
        if decided is None:
            raise InputError(f"this line {kind}s {answer[kind]!r}, which no earlier line decides")
        if decided.released or (kind is Kind.OBSERVE and decided.observed is not None):
            raise InputError(f"this line {kind}s {answer[kind]!r} after it was settled")
        state = decided.episode.state_to_restore(None)
        if kind is Kind.RELEASE:
            state.apply(decided.cancellation())
            decided.keep_release(state)
            return decided.episode, state
        report = decided.report(answer["outcome"])
        _, again = state.settle(report)
        if again is not None:
            final = options_named(state.problem, again.type[0], answer["option"])
            state.step(again, final)
            report = report._replace(final=final)
        decided.keep_outcome(state, report, answer)
        return decided.episode, state
