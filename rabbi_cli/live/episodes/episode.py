"""One open episode: a batch of one, whose environment and policy can be rebuilt from its events."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rabbi_cli.live.episodes.parsing import ParsedRequest
from rabbi_cli.live.episodes.real_stock import RealLevel
from rabbi_cli.model.actions import Options
from rabbi_cli.model.arrays import BATCH_OF_ONE
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, IncomingRequests, Requests
from rabbi_cli.model.traces import Traces
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.episode_environment import EpisodeEnvironment
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.formatting import rounded


class Event(NamedTuple):
    """An action on a request or, if `cancelled`, the cancellation of that action."""

    incoming: IncomingRequests
    options: Options
    cancelled: bool = False
    #: The real stock before the action, or after its cancellation. None if the episode's own stock
    #: applies.
    real: RealLevel | None = None
    #: For a cancellation, the response to the original action, if one was reported.
    response: int | None = None


class ReportedOutcome(NamedTuple):
    """The response to an earlier action, and the action on the request if it is decided again."""

    requests: Requests
    options: Options
    response: int
    final: Options = ()


@dataclass
class EpisodeState:
    """An episode's state. Without its policy, it takes little memory and still tracks the stock."""

    environment: EpisodeEnvironment
    policy: Policy | None = None
    context: PolicyContext | None = None

    @property
    def problem(self) -> Problem:
        return self.environment.problem

    @property
    def stock(self) -> dict[str, float]:
        levels = map(rounded, self.environment.inventory.level(BATCH_OF_ONE)[0].tolist())
        return dict(zip(self.problem.resources, levels, strict=True))

    def incoming(self, request: ParsedRequest) -> IncomingRequests:
        """Convert a parsed request. A period before the episode's latest counts as the latest."""
        period = np.maximum(self.environment.inventory.period, request.period)
        type = np.array([self.problem.type_index[request.type]])
        reward = None if request.reward is None else np.array([float(request.reward)])
        return IncomingRequests(BATCH_OF_ONE, period, type, reward)

    def present(self, event: Event) -> Requests:
        return self.environment.present(event.incoming, event.real and event.real.shown)

    def step(self, requests: Requests, options: Options, real: RealLevel | None = None) -> float:
        """Act on a request and return the reward.

        The policy is notified only when the outcome is complete.
        """
        outcome = self.environment.act(requests, self._actions(options))
        if real and not options:
            self.environment.inventory.set_level(BATCH_OF_ONE, real.free)
        if not self.problem.dynamics.awaits_response(options):
            self._notify_policy(requests, outcome)
        return float(outcome.reward[0])

    def settle(self, report: ReportedOutcome) -> tuple[Outcome, Requests | None]:
        """Return an earlier action's full outcome, and the request if it must be decided again."""
        actions, responses = self._actions(report.options), np.array([report.response])
        outcome, again = self.environment.settle(report.requests, actions, responses)
        if self.problem.dynamics.awaits_response(report.options):
            self._notify_policy(report.requests, outcome)
        return outcome, again

    def apply(self, event: Event | ReportedOutcome) -> Requests | None:
        """Replay an event. Returns the request that it decides, if any."""
        requests: Requests | None
        if isinstance(event, ReportedOutcome):
            (_, requests), options, real = self.settle(event), event.final, None
        elif event.cancelled:
            self._cancel(event)
            return None
        else:
            requests, options, real = self.present(event), event.options, event.real
        if requests is not None:
            if self.policy is not None:
                self.policy.decide(requests)
            self.step(requests, options, real)
        return requests

    def _cancel(self, event: Event) -> None:
        if event.options:
            responses = None if event.response is None else np.array([event.response])
            actions = self._actions(event.options)
            self._notify_policy(*self.environment.cancel(event.incoming, actions, responses))
        if event.real:
            self.environment.inventory.set_level(BATCH_OF_ONE, event.real.free)

    def _actions(self, options: Options) -> Actions:
        problem = self.problem
        return problem.dynamics.action_form.of_options(options, problem.has_option.shape[1])

    def _notify_policy(self, requests: Requests, outcome: Outcome) -> None:
        if self.policy is not None:
            self.policy.observe(requests, outcome)


class Episode:
    """A live episode. Its problem is the spec's, plus any new types of its own requests."""

    def __init__(self, setting: Setting, number: int, spec: PolicySpec, traces: float) -> None:
        self._setting, self.number = setting, number
        self._spec, self._traces = spec, spec.traces_used(traces)
        self.events: list[Event | ReportedOutcome] = []
        self._state = EpisodeState(self._environment(setting.problem))

    @property
    def problem(self) -> Problem:
        return self._state.problem

    def drop_policy(self) -> None:
        self._state = EpisodeState(self._state.environment)

    def restoring(self, request: ParsedRequest | None) -> EpisodeState:
        """The state to act on while a journal is read, when no policy is needed."""
        if problem := self._problem_with(request):
            self._state.environment.add_types(problem)
        return self._state

    @contextmanager
    def transaction(self, request: ParsedRequest | None, commit: bool) -> Iterator[EpisodeState]:
        """Yield the state to act on. Changes are kept only with `commit`, and if nothing fails."""
        before, problem = self._state.problem, self._problem_with(request)
        with self._spec.running():
            try:
                if self._state.policy is None and (problem is None or not commit):
                    self._state = self._with_policy(self._state.environment)
                state = self._state if commit else self._copy()
                if problem is not None:
                    state = self._with_types(state, problem)
                yield state
            except BaseException:
                self._state = self._replayed(EpisodeState(self._environment(before)))
                raise
        if commit:
            self._state = state

    def _problem_with(self, request: ParsedRequest | None) -> Problem | None:
        """The problem with the request's type, if that is new."""
        problem = self._state.problem
        if request is None or request.option is None or request.type in problem.type_index:
            return None
        return problem.with_type(request.type, request.option)

    def _copy(self) -> EpisodeState:
        state = self._state
        copied = replace(state, environment=deepcopy(state.environment))
        if state.policy is not None and not state.policy.stateless:
            try:
                copied.policy, copied.context = deepcopy((state.policy, state.context))
            except Exception:
                # A user's class that can't be copied is changed by the dry run, so it is rebuilt.
                self.drop_policy()
        return copied

    def _with_types(self, state: EpisodeState, problem: Problem) -> EpisodeState:
        state.environment.add_types(problem)
        if state.policy is not None and state.context is not None and not state.policy.stateless:
            history = replace(self._setting, problem=problem).history([self.number], self._traces)
            if state.policy.add_types(context := state.context.with_problem(problem, history)):
                return replace(state, context=context)
        return self._with_policy(state.environment)

    def _with_policy(self, environment: EpisodeEnvironment) -> EpisodeState:
        setting = replace(self._setting, problem=environment.problem)
        context = setting.context([self.number], self._traces, explain=True)
        if (policy := self._spec.start(context)).stateless:
            return EpisodeState(environment, policy, context)
        return self._replayed(EpisodeState(self._environment(environment.problem), policy, context))

    def _replayed(self, state: EpisodeState) -> EpisodeState:
        for event in self.events:
            state.apply(event)
        return state

    def _environment(self, problem: Problem) -> EpisodeEnvironment:
        return replace(self._setting, problem=problem).environment([self.number], Traces.empty(1))
