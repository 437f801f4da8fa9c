"""What a policy knows before a batch of episodes starts."""

from copy import copy, deepcopy
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.plan import Plan
from rabbi_cli.policies.scores import best_at_prices, margin_tolerance
from rabbi_cli.relaxations.history_lp import HistoryLP
from rabbi_cli.relaxations.protocol import OptionCosts, Relaxation, StaticRelaxation, TypeRelaxation
from rabbi_cli.relaxations.registry import policy_lp, static_lp, type_lp
from rabbi_cli.relaxations.timed import TimedCosts
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import UnsupportedProblemError
from rabbi_cli.support.fields import LARGEST_NUMBER
from rabbi_cli.support.streams import Streams
from rabbi_cli.support.tolerances import ROUNDING


class PolicyContext:
    """What a policy is given in advance. It contains nothing about the episodes' own requests.

    If `explain` is set, the scores will be read, even for a request with no feasible option.
    `has_history` is False with `traces: 0`. With a larger K it is True, even in an episode of a log
    that is too early to have a trace.
    """

    def __init__(
        self,
        problem: Problem,
        history: History,
        streams: Streams,
        solver: SolverName,
        explain: bool,
        has_history: bool = True,
    ) -> None:
        self.problem = problem
        self.history = history
        self.streams = streams
        self.solver = solver
        self.explain = explain
        self.has_history = has_history
        self.batch_size = len(streams)
        self._generators: dict[int, np.random.Generator] = {}
        self._sample_contexts: dict[int, PolicyContext] = {}

    def rng(self, batch_index: int) -> np.random.Generator:
        """Return an episode's random generator. Each call returns the same object."""
        batch_index = int(batch_index)
        if batch_index not in self._generators:
            self._generators[batch_index] = self.streams.generator(batch_index)
        return self._generators[batch_index]

    def uniform(self, requests: Requests) -> Floats:
        """[B] a uniform random number in [0, 1) for each request."""
        return self.streams[requests.batch_index].at(requests.number)

    def costs(self, requests: Requests) -> Floats:
        """[B, p] what each option's stock is worth at the duals of the LP that RABBI would solve.

        `best_action(requests, requests.rewards - costs(requests))` is a bid-price policy for any
        problem. A cost that ties with the option's reward is exactly that reward.
        """
        if not len(requests):
            return np.zeros(requests.rewards.shape)
        costs = self._duals.option_costs(requests)
        tolerance = margin_tolerance(self.problem, requests)[:, None]
        return np.where(np.abs(costs - requests.rewards) <= tolerance, requests.rewards, costs)

    def solve(self, stock: ArrayLike, demand: ArrayLike, batch_index: Ints | None = None) -> Plan:
        """Solve the LP for each stock [B, d] and demand [B, n], in a problem without durations.

        Per-request values are replaced by their means. If either argument has one row, that row is
        used for the whole batch. `batch_index` only lets the solver warm-start from the same
        episode's last solution.
        """
        self._check_solvable("solve")
        stock = _checked(stock, "stock", len(self.problem.resources))
        demand = _checked(demand, "demand", len(self.problem.types))
        if len(stock) != len(demand):
            rows = np.broadcast_shapes((len(stock),), (len(demand),))
            stock = np.broadcast_to(stock, (*rows, stock.shape[1]))
            demand = np.broadcast_to(demand, (*rows, demand.shape[1]))
        ids = np.arange(len(stock)) if batch_index is None else np.asarray(batch_index)
        return Plan(self.problem, self._type_lp, stock, demand, ids)

    def solve_sample(self, batch_index: int, stock: ArrayLike, demand: ArrayLike) -> Plan:
        """Like `solve`, with a type for each of the N requests in `history.sample(batch_index)`."""
        self._check_solvable("solve_sample")
        # All the episodes share a model's history.
        key = 0 if self.history.exact else int(batch_index)
        if key not in self._sample_contexts:
            problem = self.history.sample(key).problem
            self._sample_contexts[key] = self.with_problem(problem, self.history)
        return self._sample_contexts[key].solve(stock, demand)

    def best_action(self, requests: Requests, margins: ArrayLike) -> Decision:
        """Return the feasible action with the largest expected margin for each request.

        `margins` [B, p] holds each option's margin if it is sold. Ties go as in `bid_price`.
        """
        margins = np.asarray(margins, float)
        if margins.shape != requests.feasible.shape:
            shape = requests.feasible.shape
            raise ValueError(f"margins must have the shape {shape}, but have {margins.shape}")
        if not (margins[requests.feasible] < np.inf).all():
            raise ValueError("the margin of a feasible option can't be NaN or infinity")
        return self._best_at_prices(requests, np.maximum(margins, -LARGEST_NUMBER))

    @cached_property
    def lp(self) -> StaticRelaxation:
        """The LP without durations, whose plan a policy can keep and follow."""
        return static_lp(self.problem, self.solver)

    @cached_property
    def relaxation(self) -> Relaxation:
        """The LP that matches the problem's durations and dynamics."""
        return policy_lp(self.problem, self.solver)

    @cached_property
    def _type_lp(self) -> TypeRelaxation:
        return type_lp(self.problem, self.solver)

    @cached_property
    def _duals(self) -> OptionCosts:
        if self.problem.reusable:
            return TimedCosts(self.problem, self.history, self.solver)
        return HistoryLP.of(self.problem, self.history, self.solver)

    @property
    def _reusable_kind(self) -> str | None:
        """What an error calls this kind of problem, or None unless its stock is reusable."""
        return "a problem with durations" if self.problem.reusable else None

    def _check_solvable(self, method: str) -> None:
        if self._reusable_kind is not None:
            raise UnsupportedProblemError(
                f"`{method}` treats stock as used up, but {self._reusable_kind} gets it back. "
                "Price the stock with `context.costs(requests)`, in a class that derives from "
                "`Policy`"
            )

    def _best_at_prices(self, requests: Requests, margins: Floats) -> Decision:
        return best_at_prices(self.problem, requests, margins)

    def with_problem(self, problem: Problem, history: History) -> Self:
        """Return a context for a changed problem, which shares this context's generators."""
        context = type(self)(problem, history, self.streams, self.solver, self.explain)
        context.has_history = self.has_history
        context._generators = self._generators
        return context

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Copy only the generators, since no other state affects a decision."""
        clone = copy(self)
        clone._generators = deepcopy(self._generators, memo)
        return clone


def _checked(values: ArrayLike, name: str, size: int) -> Floats:
    """Return a user's stock or demand as rows [B, size], or raise ValueError."""
    array = np.array(values, float, ndmin=2, order="C")
    if array.shape[1:] != (size,):
        raise ValueError(
            f"{name} must have {size} number(s) in each row, but has the shape {array.shape}"
        )
    minimum = array.min(initial=0)
    if not (minimum > -ROUNDING and array.max(initial=0) < np.inf):
        raise ValueError(
            f"{name} must contain only finite, non-negative numbers, but is {values!r}"
        )
    return array if minimum == 0 else np.maximum(array, 0)
