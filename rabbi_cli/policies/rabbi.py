"""RABBI: re-solve and act based on Bellman inequalities (Banerjee, Gurvich, Vera, section 3)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.requests import Decision, Step
from rabbi_cli.policies.base import Briefing, Cost, Outline, Policy, PolicySpec, highest
from rabbi_cli.relaxations.cost import static_seconds, timed_seconds
from rabbi_cli.relaxations.probing import ProbingLP
from rabbi_cli.relaxations.program import MAX_ENTRIES, timed_entries
from rabbi_cli.relaxations.static import StaticLP
from rabbi_cli.relaxations.timed import TimedLP


class Rabbi(Policy):
    """At each request:

    1. Re-solve the offline LP, with the stock that is left and the history's demand from now on.
    2. An option's score is how often the plan takes it for this type. Rejecting scores the rest.
    3. Take the feasible action with the highest score.
    """

    remembers = False

    def __init__(self, briefing: Briefing, count_current: bool = False) -> None:
        self.problem, self.history = briefing.problem, briefing.history
        self.count_current, self.explain = count_current, briefing.explain
        relaxation = (
            ProbingLP if self.problem.hidden else TimedLP if self.problem.reusable else StaticLP
        )
        self.lp = relaxation(self.problem, briefing.solver)

    def decide(self, step: Step) -> Decision:
        scores, demand = self.scores(step)
        return highest(step, self.problem, scores, tie(demand))

    def scores(self, step: Step) -> tuple[Floats, Floats]:
        """Each action's score, and the type's demand. A request that nothing fits needs no LP."""
        planned, demand = np.zeros(step.options.shape), np.zeros(len(step))
        if len(rows := np.flatnonzero(step.fits.any(axis=1) | self.explain)):
            asked = step if len(rows) == len(step) else step.only(rows)
            planned[rows], demand[rows] = self.lp.planned(asked, self.history, self.count_current)
        return np.column_stack([planned, demand - planned.sum(axis=1)]), demand

    def keep(self, step: Step, outcome: Ints) -> Bools:
        assert isinstance(self.lp, ProbingLP)
        kept, probed = self.lp.planned_after_probe(step, self.history, self.count_current, outcome)
        return kept >= probed - kept - tie(probed)


def tie(demand: Floats) -> Floats:
    """How close two scores are when they count as equal."""
    return 1e-6 * np.maximum(1, demand)


class RabbiSpec(PolicySpec):
    """The paper's rule. `count_current` adds the request at hand to the demand of the LP."""

    kind: Literal["rabbi"]
    count_current: bool = False

    def start(self, briefing: Briefing) -> Policy:
        return Rabbi(briefing, self.count_current)

    def obstacle(self, outline: Outline) -> str | None:
        entries = timed_entries(outline.problem, outline.cells) if outline.problem.reusable else 0
        if entries > MAX_ENTRIES:
            return f"its time-indexed LP would have {entries:.1e} entries (limit {MAX_ENTRIES:.0e})"
        return None

    def cost(self, outline: Outline) -> Cost:
        problem, solver = outline.problem, outline.solver
        if not problem.reusable:
            return Cost(outline.requests * static_seconds(problem, solver))
        seconds = outline.requests * timed_seconds(problem, solver, outline.cells)
        return Cost(seconds, 1e6 + 150 * timed_entries(problem, outline.cells))
