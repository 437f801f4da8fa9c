"""RABBI: re-solve and act based on Bellman inequalities (Banerjee, Gurvich, Vera, section 3)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Cost, Policy, PolicyContext, PolicySpec, highest
from rabbi_cli.relaxations.cost import static_seconds, timed_seconds
from rabbi_cli.relaxations.probing import ProbingLP
from rabbi_cli.relaxations.program import MAX_NONZEROS, timed_nonzeros
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.relaxations.timed import TimedLP


class Rabbi(Policy):
    """At each request:

    1. Re-solve the offline LP, with the stock that is left and the history's demand from now on.
    2. An option's score is how often the plan takes it for this type. Rejecting scores the rest.
    3. Take the feasible action with the highest score.
    """

    remembers = False

    def __init__(self, context: PolicyContext, count_current: bool = False) -> None:
        self.problem, self.history = context.problem, context.history
        self.count_current, self.explain = count_current, context.explain
        relaxation = (
            ProbingLP if self.problem.hidden else TimedLP if self.problem.reusable else StaticLP
        )
        self.lp = relaxation(self.problem, context.solver)

    def decide(self, requests: Requests) -> Decision:
        scores, demand = self.scores(requests)
        return highest(requests, self.problem, scores, tie(demand))

    def scores(self, requests: Requests) -> tuple[Floats, Floats]:
        """Each action's score, and the type's demand. A request that nothing fits needs no LP."""
        planned, demand = np.zeros(requests.options.shape), np.zeros(len(requests))
        if len(rows := np.flatnonzero(requests.fits.any(axis=1) | self.explain)):
            asked = requests if len(rows) == len(requests) else requests.only(rows)
            planned[rows], demand[rows] = self.lp.planned(asked, self.history, self.count_current)
        return np.column_stack([planned, demand - planned.sum(axis=1)]), demand

    def keep(self, requests: Requests, outcome: Ints) -> Bools:
        assert isinstance(self.lp, ProbingLP)
        kept, probed = self.lp.planned_after_probe(
            requests, self.history, self.count_current, outcome
        )
        return kept >= probed - kept - tie(probed)


def tie(demand: Floats) -> Floats:
    """How close two scores are when they count as equal."""
    return 1e-6 * np.maximum(1, demand)


class RabbiSpec(PolicySpec):
    """The paper's rule. `count_current` adds the request at hand to the demand of the LP."""

    kind: Literal["rabbi"]
    count_current: bool = False

    def start(self, context: PolicyContext) -> Policy:
        return Rabbi(context, self.count_current)

    def skip_reason(self, size: CellSize) -> str | None:
        entries = timed_nonzeros(size.problem, size.cells) if size.problem.reusable else 0
        if entries > MAX_NONZEROS:
            return (
                f"its time-indexed LP would have {entries:.1e} entries (limit {MAX_NONZEROS:.0e})"
            )
        return None

    def cost(self, size: CellSize) -> Cost:
        problem, solver = size.problem, size.solver
        if not problem.reusable:
            return Cost(size.requests * static_seconds(problem, solver))
        seconds = size.requests * timed_seconds(problem, solver, size.cells)
        return Cost(seconds, 1e6 + 150 * timed_nonzeros(problem, size.cells))
