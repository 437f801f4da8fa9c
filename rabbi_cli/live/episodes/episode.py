"""One open episode: a batch of one, whose environment and policy can be rebuilt from its events."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.live.episodes.environment import LiveEnvironment
from rabbi_cli.live.episodes.imported import ImportedLog
from rabbi_cli.live.episodes.request import EpisodeRequest
from rabbi_cli.model.actions import Options
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, IncomingRequests, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats
from rabbi_cli.support.formatting import rounded
from rabbi_cli.support.streams import Role


class Event(NamedTuple):
    """An action on a request or, if `cancelled`, the cancellation of that action."""

    incoming: IncomingRequests
    options: Options
    cancelled: bool = False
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

    environment: LiveEnvironment
    policy: Policy | None = None
    context: PolicyContext | None = None

    @property
    def problem(self) -> Problem:
        return self.environment.problem

    @property
    def stock(self) -> dict[str, float]:
        levels = map(rounded, self.environment.stock.tolist())
        return dict(zip(self.problem.resources, levels, strict=True))

    def incoming(self, request: EpisodeRequest) -> IncomingRequests:
        """Convert a parsed request. A period before the episode's latest counts as the latest."""
        period = np.maximum(self.environment.inventory.period, request.period)
        type = np.array([self.problem.type_index[request.type]])
        reward = None if request.reward is None else np.array([float(request.reward)])
        return IncomingRequests(BATCH_OF_ONE, period, type, reward)

    def step(self, requests: Requests, options: Options) -> float:
        """Act on a request and return the reward.

        The policy is notified only when the outcome is complete.
        """
        outcome = self.environment.record(requests, self._actions(options))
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
            (_, requests), options = self.settle(event), event.final
        elif event.cancelled:
            self._cancel(event)
            return None
        else:
            requests, options = self.environment.present(event.incoming), event.options
        if requests is not None:
            if self.policy is not None:
                self.policy.decide(requests)
            self.step(requests, options)
        return requests

    def _cancel(self, event: Event) -> None:
        if event.options:
            responses = None if event.response is None else np.array([event.response])
            actions = self._actions(event.options)
            self._notify_policy(*self.environment.cancel(event.incoming, actions, responses))

    def _actions(self, options: Options) -> Actions:
        problem = self.problem
        return problem.dynamics.action_form.of_options(options, problem.has_option.shape[1])

    def _notify_policy(self, requests: Requests, outcome: Outcome) -> None:
        if self.policy is not None:
            self.policy.observe(requests, outcome)


class Episode:
    """A live episode. Its problem is the spec's, plus any new types of its own requests.

    Its state is handed out to be changed, and comes back through `keep`. If it doesn't, because the
    line was invalid, it is rebuilt from the events.
    """

    def __init__(
        self,
        setting: EpisodeSetting,
        number: int,
        spec: PolicySpec,
        traces: float,
        imported: ImportedLog | None,
    ) -> None:
        self._setting, self.number, self.problem = setting, number, setting.problem
        self._spec, self._traces = spec, spec.traces_used(traces)
        self._events: list[Event | ReportedOutcome] = []
        self._used_before: Floats = np.zeros(len(self.problem.resources))
        if imported is not None:
            self._events += _sales(imported.logged(number))
            self._used_before = imported.used_by_left_out(number)
        #: Whether the rows of an imported log have used some of its stock.
        self.has_logged_sales = bool(self._events or self._used_before.any())
        self._state: EpisodeState | None = None

    def drop_policy(self) -> None:
        if self._state is not None:
            self._state = EpisodeState(self._state.environment)

    def state_to_decide(self, request: EpisodeRequest | None, dry_run: bool) -> EpisodeState:
        """Hand out the state with a policy, or a copy of it for a dry run."""
        problem, state = self._problem_with(request), self._taken_state()
        if state.policy is None and (problem is None or dry_run):
            state = self._with_policy(state.environment)
        if dry_run:
            self._state = state
            state = self._copy(state)
        return state if problem is None else self._with_types(state, problem)

    def state_to_restore(self, request: EpisodeRequest | None) -> EpisodeState:
        """Hand out the state while a journal is read, when no policy is needed."""
        problem, state = self._problem_with(request), self._taken_state()
        if problem is not None:
            state.environment.add_types(problem)
        return state

    def keep(self, state: EpisodeState, event: Event | ReportedOutcome) -> None:
        """Take back the state, which this event has changed."""
        self._state, self.problem = state, state.problem
        self._events.append(event)

    def _taken_state(self) -> EpisodeState:
        state, self._state = self._state, None
        return state or self._replayed(EpisodeState(self._environment(self.problem)))

    def _problem_with(self, request: EpisodeRequest | None) -> Problem | None:
        """The problem with the request's type, if that is new."""
        if request is None or request.option is None or request.type in self.problem.type_index:
            return None
        return self.problem.with_type(request.type, request.option)

    def _copy(self, state: EpisodeState) -> EpisodeState:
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

    def _with_policy(self, environment: LiveEnvironment) -> EpisodeState:
        setting = replace(self._setting, problem=environment.problem)
        context = setting.context([self.number], self._traces, explain=True)
        if (policy := self._spec.start(context)).stateless:
            return EpisodeState(environment, policy, context)
        return self._replayed(EpisodeState(self._environment(environment.problem), policy, context))

    def _replayed(self, state: EpisodeState) -> EpisodeState:
        for event in self._events:
            state.apply(event)
        return state

    def _environment(self, problem: Problem) -> LiveEnvironment:
        environment = LiveEnvironment(problem, self._setting.streams([self.number], Role.HIDDEN))
        environment.take_for_good(self._used_before)
        return environment


def _sales(logged: Traces | None) -> list[Event]:
    """Return an event that serves each of a log's requests with its one option."""
    if logged is None:
        return []
    periods, types = logged.periods.astype(np.int64), logged.types.astype(np.int64)
    events = []
    for row in range(len(types)):
        one = slice(row, row + 1)
        reward = None if logged.rewards is None else logged.rewards[one]
        events.append(Event(IncomingRequests(BATCH_OF_ONE, periods[one], types[one], reward), (0,)))
    return events
