"""Live decisions in episodes."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.back_end import BackEnd, Proposal, Status
from rabbi_cli.live.commands import Command, Id, Json, Kind, Line, Recorded
from rabbi_cli.live.episodes.decisions import (
    DecidedRequest,
    Observed,
    action_in,
    decide,
    observe,
    options_named,
)
from rabbi_cli.live.episodes.episode import Action, Episode, EpisodeState, OpenEpisodes
from rabbi_cli.live.episodes.imported import ImportedLog
from rabbi_cli.live.episodes.lines import EpisodeDetails, EpisodeLines, EpisodeRequest, FollowUp
from rabbi_cli.live.episodes.migrations import stock_ignores_log
from rabbi_cli.live.episodes.records import continued, read_request, request_record
from rabbi_cli.live.journal import JournalContents
from rabbi_cli.live.migrations import (
    check_import_settings,
    refuse_bookings_in_episodes,
    warn_of_old_import,
)
from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.tolerances import ROUNDING


class EpisodeBackEnd(BackEnd[EpisodeDetails]):
    """The back end of episodes, each of which has its own stock."""

    @staticmethod
    def check_spec(spec: Spec, variant: Variant, problem: Problem, journal: Path | None) -> None:
        refuse_bookings_in_episodes(spec, variant, problem, journal)
        values = _unsupported_values(problem)
        if values is not None:
            raise spec.error(f"a problem with {values} can't be decided live", "problem")
        warn_of_old_import(spec)
        check_import_settings(spec, only_warn=journal is not None and journal.exists())

    def __init__(self, spec: Spec, cell: Cell, policy: PolicySpec) -> None:
        super().__init__(spec, cell, policy)
        assert isinstance(cell.setting, EpisodeSetting)
        self._setting = cell.setting
        self._problem = cell.setting.problem
        self._imported = ImportedLog.of(cell.variant, cell.setting)
        self._lines = EpisodeLines(cell.setting, self._imported)
        self.reset()

    def continued(self, stored: JournalContents) -> JournalContents:
        return continued(stored, self._spec, self._cell, self._policy_spec)

    def reset(self) -> None:
        self._episodes = OpenEpisodes(
            self._setting, self._cell.traces, self._policy_spec, self._imported
        )
        #: The types that have appeared only in live requests.
        self._new_types: dict[str, Option] = {}
        #: The requests that have an id, by its key.
        self._decided: dict[str, DecidedRequest] = {}

    def restore(self, record: Json) -> None:
        answer = record["answer"]
        kind = Kind.of(answer)
        if kind is Kind.REQUEST:
            request = self._resolved(read_request(record, self._problem.horizon))
            episode = self._episodes.get(request.episode, record["index"])
            state = self._restore_request(record, request, episode)
        else:
            decided = self._open_request(kind, answer[kind])
            episode = decided.episode
            state = _restore_follow_up(kind, decided, answer)
        if not (stock_ignores_log(record) and episode.has_logged_sales):
            _check_stock(state, answer["stock"])

    def read(self, line: Line) -> Command[EpisodeDetails]:
        return self._lines.read(line)

    def key(self, id: Id) -> str:
        return str(id)

    def status(self, id: Id) -> Status | None:
        decided = self._decided.get(self.key(id))
        if decided is None:
            return None
        first = decided.record["answer"]
        final = decided.final_answer
        details = {
            "episode": decided.record["episode"],
            "period": first["period"],
            "type": first["type"],
            "option": final["option"],
            "reward": final["reward"],
            "released": decided.released,
        }
        holds_stock = final["option"] is not None and not decided.released
        return Status(holds_stock, details)

    def difference(self, command: Command[EpisodeDetails]) -> str | None:
        decided = self._request_named_by(command)
        details = command.details
        if isinstance(details, EpisodeRequest):
            return decided.request_difference(details, command.recorded)
        assert details is not None
        return decided.outcome_difference(details.outcome, command.recorded)

    def propose(self, command: Command[EpisodeDetails]) -> Proposal:
        details = command.details
        if isinstance(details, EpisodeRequest):
            return self._decide(command, self._resolved(details))
        assert details is not None
        decided = self._request_named_by(command)
        episode = decided.record["episode"]
        if details.episode not in (None, episode):
            raise InputError(f"episode: {command.id!r} is in {episode!r}")
        if command.kind is Kind.RELEASE:
            return self._release(command, decided)
        return self._observe(command, decided, details)

    def _decide(self, command: Command[EpisodeDetails], request: EpisodeRequest) -> Proposal:
        recorded = command.recorded
        if request.earns_nothing and recorded is None:
            recorded = Recorded(option=None)
        episode = self._episodes.get(request.episode)
        state = self._state_to_change(episode, command, request)
        incoming = state.incoming(request)
        requests = state.environment.present(incoming)
        options, answer = decide(state, requests, recorded)
        awaits_outcome = state.problem.dynamics.awaits_response(options)
        if awaits_outcome and command.commit and command.id is None:
            raise InputError("the request needs an `id`, so that its outcome can be reported")

        answer = {"id": command.id} | answer
        if request.earns_nothing:
            answer["scores"] = {}
        if self._setting.arrivals.is_log or request.names_episode:
            answer["episode"] = request.episode
        new_type = None if request.type in self._new_types else request.option
        record = request_record(request, episode.number, answer, new_type)
        decided = DecidedRequest(record, episode, Action(incoming, options), requests)
        return Proposal(record, partial(self._keep_request, request, decided, state))

    def _observe(
        self, command: Command[EpisodeDetails], decided: DecidedRequest, details: FollowUp
    ) -> Proposal:
        report = decided.report(details.outcome)
        state = self._state_to_change(decided.episode, command)
        report, answer = observe(state, report, command.recorded)
        answer = {"observe": command.id, "outcome": details.outcome, "id": command.id} | answer
        if "episode" in decided.record["answer"]:
            answer["episode"] = decided.record["episode"]
        keep = partial(decided.keep_outcome, state, Observed(report, answer))
        return Proposal({"answer": answer}, keep)

    def _release(self, command: Command[EpisodeDetails], decided: DecidedRequest) -> Proposal:
        state = self._state_to_change(decided.episode, command)
        state.cancel(decided.cancellation())
        option = decided.final_answer["option"]
        answer = {"release": command.id, "option": option, "stock": state.stock}
        return Proposal({"answer": answer}, partial(decided.keep_release, state))

    def _request_named_by(self, command: Command[EpisodeDetails]) -> DecidedRequest:
        assert command.id is not None
        return self._decided[self.key(command.id)]

    def _state_to_change(
        self,
        episode: Episode,
        command: Command[EpisodeDetails],
        request: EpisodeRequest | None = None,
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

    def _keep_request(
        self, request: EpisodeRequest, decided: DecidedRequest, state: EpisodeState
    ) -> None:
        """Commit a request, whose decision has led to this state."""
        decided.episode.keep(state, decided.action)
        self._episodes.add(request.episode, decided.episode)
        if request.option is not None:
            self._new_types[request.type] = request.option
        if self._problem.dynamics.certain:
            decided.requests = None
        id = decided.record["answer"]["id"]
        if id is not None:
            self._decided[self.key(id)] = decided

    def _restore_request(
        self, record: Json, request: EpisodeRequest, episode: Episode
    ) -> EpisodeState:
        state = episode.state_to_restore(request)
        incoming = state.incoming(request)
        options = options_named(state.problem, incoming.type[0], action_in(record["answer"]))
        requests = state.environment.present(incoming)
        state.repeat(requests, options)
        decided = DecidedRequest(record, episode, Action(incoming, options), requests)
        self._keep_request(request, decided, state)
        return state

    def _open_request(self, kind: Kind, id: Id) -> DecidedRequest:
        """Return the request that a stored line releases or observes. It must still allow that."""
        decided = self._decided.get(self.key(id))
        if decided is None:
            raise InputError(f"this line {kind}s {id!r}, which no earlier line decides")
        is_second_outcome = kind is Kind.OBSERVE and decided.observed is not None
        if decided.released or is_second_outcome:
            raise InputError(f"this line {kind}s {id!r} after it was settled")
        return decided


def _restore_follow_up(kind: Kind, decided: DecidedRequest, answer: Json) -> EpisodeState:
    """Take in a stored release or outcome, and return the state that it leads to."""
    state = decided.episode.state_to_restore(None)
    if kind is Kind.RELEASE:
        state.cancel(decided.cancellation())
        decided.keep_release(state)
        return state
    report = decided.report(answer["outcome"])
    _, follow_up = state.settle(report)
    if follow_up is not None:
        final = options_named(state.problem, follow_up.type[0], answer["option"])
        state.step(follow_up, final)
        report = report._replace(final=final)
    decided.keep_outcome(state, Observed(report, answer))
    return state


def _check_stock(state: EpisodeState, recorded: Json) -> None:
    """Raise InputError unless a replayed record leads to the stock that it was answered with."""
    for resource, level in state.stock.items():
        if not math.isclose(level, recorded[resource], rel_tol=ROUNDING):
            raise InputError(
                f"this line records a stock of {recorded[resource]} for {resource}, but replaying "
                f"the journal gives {level}"
            )


def _unsupported_values(problem: Problem) -> str | None:
    """Describe the per-request values, if any, that the problem has and live use doesn't support.

    A live request can provide a single reward, but no other value.
    """
    varying = problem.own_values
    if varying.amounts or varying.durations or problem.hidden_durations:
        return "amounts or durations that vary by request"
    if varying.rewards and problem.max_options > 1:
        return "per-request rewards and several options"
    if varying.rewards and not problem.types_declared:
        return "per-request rewards and a log"
    return None
