"""A setting whose episodes each have their own stock."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rabbi_cli.arrivals.source import EpisodeSource, no_guarantee
from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.per_request_values import with_drawn_values
from rabbi_cli.forecasting.stratified import rows_per_type
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.relaxations.registry import benchmark_lp
from rabbi_cli.simulation.environment import Transition, simulate
from rabbi_cli.simulation.episode_environment import EpisodeEnvironment
from rabbi_cli.simulation.fluid import fluid_bound
from rabbi_cli.simulation.hindsight import hindsight_optima
from rabbi_cli.simulation.losses import HindsightPlan
from rabbi_cli.simulation.max_flow import suits_max_flow
from rabbi_cli.simulation.replay import episode_rows
from rabbi_cli.simulation.setting import PolicyResults, ReplayOptions, Setting, Summary, Watch
from rabbi_cli.simulation.totals import totals
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.solvers.wide_range import solver_for
from rabbi_cli.support.arrays import Arrays
from rabbi_cli.support.streams import Role


@dataclass(frozen=True, eq=False, kw_only=True)
class EpisodeSetting(Setting):
    """Episodes from an arrival model or a log. Those of a batch are simulated in lockstep."""

    arrivals: EpisodeSource
    history_source: EpisodeSource

    def run(
        self, policy: PolicySpec, traces: float, episodes: range, watch: Watch | None = None
    ) -> PolicyResults:
        type_count = len(self.problem.types)
        with policy.running():
            started = policy.start(self.context(episodes, traces))
            environment = self.environment(episodes, padded=not started.ignores_padding)
            stock = environment.record_stock()
            counts = environment.episodes.counts(type_count)
            control_variate = benchmark_lp(self.problem, self.solver).control_variate(counts)
            transitions = simulate(environment, started)
            if watch is not None:
                transitions = watch(transitions)
            sums = totals(transitions, len(episodes), type_count, control_variate)
        return PolicyResults(
            totals={
                "reward": sums.reward,
                "served": sums.served_by_type.sum(axis=1),
                "control_variate": sums.control_variate,
            },
            details={
                "requests_by_type": counts.astype(np.int32),
                "served_by_type": sums.served_by_type,
                "reward_by_type": sums.reward_by_type,
                "stock": stock.levels(),
            },
        )

    def replay(
        self, policy: PolicySpec, traces: float, episode: int, options: ReplayOptions
    ) -> Iterator[list[Any]]:
        plan = None
        if options.losses:
            plan = HindsightPlan(self.problem, self.online([episode]), self.hindsight_solver)
        return episode_rows(self.problem, self._transitions(policy, traces, episode), plan)

    def _transitions(self, policy: PolicySpec, traces: float, episode: int) -> Iterator[Transition]:
        with policy.running():
            started = policy.start(self.context([episode], traces, explain=True))
            environment = self.environment([episode], padded=not started.ignores_padding)
            yield from simulate(environment, started)

    def hindsight(self, episodes: range) -> Arrays:
        online = self.online(episodes)
        optima = hindsight_optima(self.problem, online, self.hindsight_solver)
        return {
            "requests": online.lengths.astype(float),
            "hindsight": optima.values,
            "splits": optima.splits,
        }

    def fluid(self) -> float:
        return fluid_bound(self.problem, self.arrivals, self.solver)

    def online(self, episodes: Sequence[int]) -> Traces:
        """Return the requests that arrive in these episodes, with their own values."""
        online = self.arrivals.online(self.problem, episodes, self.streams(episodes, Role.ONLINE))
        streams = self.streams(episodes, Role.VALUES)
        return with_drawn_values(self.problem, online, streams, hidden_durations=True)

    def history(self, episodes: Sequence[int], traces: float) -> History:
        """Return what a policy knows of demand in these episodes."""
        streams = self.streams(episodes, Role.HISTORY)
        # Without a trace, nothing may depend on the spec's `history`.
        source = self.history_source if traces else self.arrivals
        history = source.history(self.problem, episodes, traces, streams)
        return history.for_problem(self.problem, self.streams(episodes, Role.PAST_VALUES))

    def environment(
        self, episodes: Sequence[int], online: Traces | None = None, padded: bool = True
    ) -> EpisodeEnvironment:
        """Return the environment of these episodes. `online`, if given, replaces their requests."""
        if online is None:
            online = self.online(episodes)
        streams = self.streams(episodes, Role.HIDDEN)
        return EpisodeEnvironment(self.problem, online, streams, padded)

    def context(
        self, episodes: Sequence[int], traces: float, explain: bool = False
    ) -> PolicyContext:
        """Return what a policy is given before these episodes start."""
        history = self.history(episodes, traces)
        streams = self.streams(episodes, Role.POLICY)
        solver = self._policy_solver
        return PolicyContext(
            self.problem, history, streams, solver, explain, has_history=traces > 0
        )

    @property
    def _policy_solver(self) -> SolverName:
        # With per-request values, each request adds a column to the LP, so CBC would need a new
        # process for each decision.
        if self.solver == "cbc" and self.problem.has_own_values:
            return "auto"
        return self.solver

    @cached_property
    def summary(self) -> Summary:
        problem = self.problem
        policy_solver = self._policy_solver
        benchmark_solver = solver_for(self.solver, problem.reward)
        if problem.dynamics.customers:
            # The LP over offers has only a compiled solver.
            policy_solver = "auto"
            benchmark_solver = "auto"
        elif suits_max_flow(problem):
            benchmark_solver = "auto"
        max_requests = self.arrivals.max_requests(problem.horizon)
        return Summary(problem.horizon, max_requests, policy_solver, benchmark_solver)

    def cell_size(self, traces: float) -> CellSize:
        horizon = self.problem.horizon
        exact = self.history_source.is_exact(traces)
        history_requests = self.history_source.history_requests(horizon, traces)
        # Without a history, a policy that learns plans with the episode's own requests.
        known_requests = history_requests if traces else self.summary.max_requests
        periods_by_types = horizon * len(self.problem.types)
        sources = (self.arrivals, self.history_source)
        return CellSize(
            problem=self.problem,
            requests=self.summary.max_requests,
            history_requests=history_requests,
            demand_entries=periods_by_types if exact else min(periods_by_types, known_requests),
            exact=exact,
            multiple_per_period=any(source.multiple_per_period(horizon) for source in sources),
            quarters=self.arrivals.quarters(horizon),
            sample_size=self._sample_size(known_requests, exact),
        )

    def _sample_size(self, known_requests: float, exact: bool) -> float:
        """Estimate how many requests with per-request values a policy plans with."""
        problem = self.problem
        if not problem.has_own_values:
            return 0
        if not exact:
            return known_requests + len(problem.types)
        from_source = self.history_source.expected_sample_size(problem.horizon)
        return from_source or len(problem.types) * rows_per_type(problem)

    def guarantee(self) -> str:
        if self.problem.reusable:
            return no_guarantee("with durations, the timing of an action matters (section 2.2)")
        if self.problem.has_own_values:
            return no_guarantee("the paper assumes finitely many types, each with fixed values")
        if self.problem.adds_stock:
            return no_guarantee(
                "the hindsight optimum may use stock before it is added, and a policy can't"
            )
        if self.problem.dynamics.customers:
            return no_guarantee("the paper doesn't cover customers who may refuse an offer")
        if self.history_source is not self.arrivals:
            return no_guarantee("the history comes from a different model than the episodes")
        return self.arrivals.guarantee(self.problem.horizon)
