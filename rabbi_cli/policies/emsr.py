"""Expected marginal seat revenue (Belobaba 1987, 1992)."""

from typing import Literal

import numpy as np

from rabbi_cli.model.requests import REJECT, Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize, unsupported
from rabbi_cli.policies.scores import first_highest
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.arrays import Floats, sums_by
from rabbi_cli.support.tolerances import ROUNDING, TINY


class Emsr(Policy):
    """Serve a request if the units that it leaves cover the protection level of the higher fares.

    The demand for each higher fare is Poisson, and its mean is the history's remaining demand.
    Variant `a` adds up Littlewood's level for each higher fare. Variant `b` computes one level for
    their total demand, at their mean fare.
    """

    stateless = True

    def __init__(self, context: PolicyContext, variant: str) -> None:
        self.context, self.variant = context, variant
        self.fares, self.fare_class = np.unique(context.problem.type_reward, return_inverse=True)

    def decide(self, requests: Requests) -> Decision:
        left = requests.stock[:, 0] / self.context.problem.max_amount[0] - 1
        protected = self.protection_levels(requests)
        best = first_highest(requests, requests.rewards).actions
        scores = np.where(requests.feasible, left[:, None], np.nan)
        actions = np.where(left + ROUNDING >= protected, best, REJECT)
        return Decision(actions, np.column_stack([scores, protected]))

    def protection_levels(self, requests: Requests) -> Floats:
        size, fares = len(requests), self.fares
        fare = fares[self.fare_class[requests.type]]
        index = np.arange(size)[:, None] * len(fares) + self.fare_class
        demand = sums_by(index, self.context.history.remaining_demand(requests), size * len(fares))
        higher = demand.reshape(size, -1) * (fares > fare[:, None])
        if self.variant == "a":
            return littlewood(higher, fare[:, None] / np.maximum(fares, TINY)).sum(axis=1)
        total, revenue = higher.sum(axis=1), (higher * fares).sum(axis=1)
        return littlewood(total, fare * total / np.maximum(revenue, TINY))


def littlewood(mean: Floats, ratio: Floats) -> Floats:
    """The largest y with P(D ≥ y) > ratio, for Poisson demand D: the units worth protecting."""
    from scipy.special import pdtrc, pdtrik

    levels, wanted = np.zeros(mean.shape), (mean > 0) & (ratio < 1)
    mean, ratio = mean[wanted], np.maximum(ratio[wanted], ROUNDING)
    near = np.rint(pdtrik(1 - ratio, mean))
    levels[wanted] = near + (pdtrc(near, mean) > ratio)
    return levels


class EmsrSpec(PolicySpec):
    """Protection levels for one resource, of which each request takes the same amount."""

    kind: Literal["emsr"]
    variant: Literal["b", "a"] = "b"

    def start(self, context: PolicyContext) -> Policy:
        return Emsr(context, self.variant)

    def skip_reason(self, size: CellSize) -> str | None:
        problem = size.problem
        if reason := unsupported(
            problem, durations=False, needs_fixed_values=True, needs_falling_stock=True
        ):
            return reason
        amount = problem.max_amount[0]
        if len(problem.resources) > 1 or not amount or (problem.amounts != amount).any():
            return "it needs one resource, of which each request takes the same amount"
        return None
