"""Open episodes. Each is a batch of one, whose state can be rebuilt from its events."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rabbi_cli.arrivals.source import Label
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.live.episodes.environment import LiveEnvironment
from rabbi_cli.live.episodes.imported import ImportedLog
from rabbi_cli.live.episodes.lines import EpisodeRequest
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

#: The memory for the policies of open episodes. The least recently used policies are dropped, and
#: rebuilt when they are needed.
_POLICIES_BYTES = 256 * 2**20
#: The memory that each policy takes beyond its own estimate.
_POLICY_OVERHEAD_BYTES = 2**20


class Action(NamedTuple):
    """A request, and the options that were chosen for it."""

    incoming: IncomingRequests
    options: Options


class ReportedOutcome(NamedTuple):
    """The response to an earlier action, and the action on the request if it is decided again."""

    requests: Requests
    options: Options
    response: int
    final: Options = ()


class Cancellation(NamedTuple):
    """The release of a request. It has no options if the request holds nothing."""

    incoming: IncomingRequests
    options: Options
    response: int | None = None  #: the response to the action, if one was reported


Event = Action | ReportedOutcome | Cancellation


@dataclass
class EpisodeState:
    """An episode's state. Without its policy, it takes little memory and still tracks the stock."""

    environment: LiveEnvironment
    policy: Policy | None = None
    context: PolicyContext | None = None

    @property
    def problem(self) -> Problem:
        """The spec's problem, with the new types of this episode's requests."""
        return self.environment.problem

    @property
    def stock(self) -> dict[str, float]:
        """The stock of each resource, as an answer shows it."""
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
        actions = self._actions(report.options)
        responses = np.array([report.response])
        outcome, follow_up = self.environment.settle(report.requests, actions, responses)
        if self.problem.dynamics.awaits_response(report.options):
            self._notify_policy(report.requests, outcome)
        return outcome, follow_up

    def cancel(self, cancellation: Cancellation) -> None:
        """Free the stock that a request still holds."""
        if not cancellation.options:
            return
        actions = self._actions(cancellation.options)
        responses = None if cancellation.response is None else np.array([cancellation.response])
        requests, outcome = self.environment.cancel(cancellation.incoming, actions, responses)
        self._notify_policy(requests, outcome)

    def replay(self, event: Event) -> None:
        """Go through an earlier event again."""
        match event:
            case Action():
                self.repeat(self.environment.present(event.incoming), event.options)
            case ReportedOutcome():
                _, follow_up = self.settle(event)
                if follow_up is not None:
                    self.repeat(follow_up, event.final)
            case Cancellation():
                self.cancel(event)

    def repeat(self, requests: Requests, options: Options) -> None:
        """Repeat an earlier decision. The policy is asked too, since that may change its state."""
        if self.policy is not None:
            self.policy.decide(requests)
        self.step(requests, options)

    def _actions(self, options: Options) -> Actions:
        problem = self.problem
        return problem.dynamics.action_form.of_options(options, problem.max_options)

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
        policy_spec: PolicySpec,
        traces: float,
        imported: ImportedLog | None,
    ) -> None:
        self.number = number
        self.problem = setting.problem
        self._setting = setting
        self._policy_spec = policy_spec
        self._traces = policy_spec.traces_used(traces)
        self._state: EpisodeState | None = None

        self._events: list[Event] = []
        self._used_by_left_out: Floats = np.zeros(len(self.problem.resources))
        if imported is not None:
            self._events += _sales(imported.logged(number))
            self._used_by_left_out = imported.used_by_left_out(number)
        #: Whether the rows of an imported log have used some of its stock.
        self.has_logged_sales = bool(self._events or self._used_by_left_out.any())

    def state_to_decide(self, request: EpisodeRequest | None, dry_run: bool) -> EpisodeState:
        """Hand out the state with a policy, or a copy of it for a dry run."""
        wider_problem = self._problem_with_new_type(request)
        state = self._taken_state()
        # With a new type, `_with_types` starts the policy. But a dry run would discard that one.
        if state.policy is None and (wider_problem is None or dry_run):
            state = self._with_policy(state.environment)
        if dry_run:
            self._state = state
            state = self._copy(state)
        if wider_problem is not None:
            state = self._with_types(state, wider_problem)
        return state

    def state_to_restore(self, request: EpisodeRequest | None) -> EpisodeState:
        """Hand out the state while a journal is read, when no policy is needed."""
        wider_problem = self._problem_with_new_type(request)
        state = self._taken_state()
        if wider_problem is not None:
            state.environment.add_types(wider_problem)
        return state

    def keep(self, state: EpisodeState, event: Event) -> None:
        """Take back the state, which this event has changed."""
        self._state = state
        self.problem = state.problem
        self._events.append(event)

    def drop_policy(self) -> None:
        """Free the policy's memory. It is rebuilt from the events when it is next needed."""
        if self._state is not None:
            self._state = EpisodeState(self._state.environment)

    def _taken_state(self) -> EpisodeState:
        state = self._state
        self._state = None
        if state is None:
            return self._replayed(EpisodeState(self._new_environment(self.problem)))
        return state

    def _problem_with_new_type(self, request: EpisodeRequest | None) -> Problem | None:
        """Return the problem with the request's type, or None if it has that type already."""
        if request is None or request.option is None or request.type in self.problem.type_index:
            return None
        return self.problem.with_type(request.type, request.option)

    def _copy(self, state: EpisodeState) -> EpisodeState:
        copied = replace(state, environment=deepcopy(state.environment))
        if state.policy is not None and not state.policy.stateless:
            try:
                # They are copied together, since the policy refers to its context.
                copied.policy, copied.context = deepcopy((state.policy, state.context))
            except Exception:
                # A user's class that can't be copied is changed by the dry run, so it is rebuilt.
                self.drop_policy()
        return copied

    def _with_types(self, state: EpisodeState, problem: Problem) -> EpisodeState:
        """Move on to a problem with more types. A policy that can't follow is started again."""
        state.environment.add_types(problem)
        if state.policy is not None and state.context is not None and not state.policy.stateless:
            setting = replace(self._setting, problem=problem)
            history = setting.history([self.number], self._traces)
            context = state.context.with_problem(problem, history)
            if state.policy.add_types(context):
                return replace(state, context=context)
        return self._with_policy(state.environment)

    def _with_policy(self, environment: LiveEnvironment) -> EpisodeState:
        """Start a policy. One that has state goes through the episode's events."""
        setting = replace(self._setting, problem=environment.problem)
        context = setting.context([self.number], self._traces, explain=True)
        policy = self._policy_spec.start(context)
        if policy.stateless:
            return EpisodeState(environment, policy, context)
        at_start = self._new_environment(environment.problem)
        return self._replayed(EpisodeState(at_start, policy, context))

    def _replayed(self, state: EpisodeState) -> EpisodeState:
        for event in self._events:
            state.replay(event)
        return state

    def _new_environment(self, problem: Problem) -> LiveEnvironment:
        environment = LiveEnvironment(problem, self._setting.streams([self.number], Role.HIDDEN))
        environment.take_for_good(self._used_by_left_out)
        return environment


class OpenEpisodes:
    """The episodes that live requests have opened, within a budget for their policies' memory."""

    def __init__(
        self,
        setting: EpisodeSetting,
        traces: float,
        policy_spec: PolicySpec,
        imported: ImportedLog | None,
    ) -> None:
        self._setting = setting
        self._traces = traces
        self._policy_spec = policy_spec
        self._imported = imported
        self._episodes: dict[Label, Episode] = {}

        memory = policy_spec.memory(setting.cell_size(policy_spec.traces_used(traces)))
        bytes_per_policy = _POLICY_OVERHEAD_BYTES + sum(memory)
        self._max_policies = max(1, int(_POLICIES_BYTES / bytes_per_policy))
        #: The episodes that may have a policy, with the least recently used first.
        self._with_policy: dict[Episode, None] = {}

    def get(self, label: Label, number: int | None = None) -> Episode:
        """Return the episode with this label, or a new one. An empty one isn't open until `add`."""
        if label in self._episodes:
            return self._episodes[label]
        if number is None:
            number = self._number_for(label)
        episode = Episode(self._setting, number, self._policy_spec, self._traces, self._imported)
        if episode.has_logged_sales:
            self.add(label, episode)
        return episode

    def add(self, label: Label, episode: Episode) -> None:
        """Open an episode, once a request in it has been committed."""
        self._episodes[label] = episode

    def make_room_for(self, episode: Episode) -> None:
        """Drop the least recently used policies if needed. Call this before using a policy."""
        self._with_policy.pop(episode, None)
        while len(self._with_policy) >= self._max_policies:
            oldest = next(iter(self._with_policy))
            del self._with_policy[oldest]
            oldest.drop_policy()
        self._with_policy[episode] = None

    def _number_for(self, label: Label) -> int:
        """An episode whose label doesn't give its number follows the log and all earlier labels."""
        source = self._setting.arrivals
        if self._imported is None:
            number = source.live_episode(label)
        else:
            number = self._imported.calendar.episode_of(str(label))
        if number is not None:
            return number
        taken = [episode.number for name, episode in self._episodes.items() if name is not None]
        last_logged = len(source.labels) - 1
        return max([last_logged, *taken]) + 1


def _sales(logged: Traces | None) -> list[Action]:
    """Return an action that serves each of a log's requests with its one option."""
    if logged is None:
        return []
    periods = logged.periods.astype(np.int64)
    types = logged.types.astype(np.int64)
    sales = []
    for row in range(len(types)):
        one = slice(row, row + 1)
        reward = None if logged.rewards is None else logged.rewards[one]
        incoming = IncomingRequests(BATCH_OF_ONE, periods[one], types[one], reward)
        sales.append(Action(incoming, options=(0,)))
    return sales
