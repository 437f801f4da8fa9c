"""Expected marginal seat revenue (Belobaba 1987, 1992)."""

import math
from typing import Literal

import numpy as np
from scipy.special import pdtrc, pdtrik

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
        self.context = context
        self.variant = variant
        #: The distinct fares, and the index among them of each type's fare.
        self.fares, self.fare_class = np.unique(context.problem.type_reward, return_inverse=True)

    def decide(self, requests: Requests) -> Decision:
        units_left = requests.stock[:, 0] / self.context.problem.max_amount[0] - 1
        protected = self.protection_levels(requests)
        best_option = first_highest(requests, requests.rewards).actions
        actions = np.where(units_left + ROUNDING >= protected, best_option, REJECT)
        option_scores = np.where(requests.feasible, units_left[:, None], np.nan)
        return Decision(actions, np.column_stack([option_scores, protected]))

    def protection_levels(self, requests: Requests) -> Floats:
        """[B] the units to keep for the fares that are higher than each request's."""
        fare = self.fares[self.fare_class[requests.type]]
        is_higher = self.fares > fare[:, None]
        higher_demand = np.where(is_higher, self._demand_by_fare(requests), 0)
        if self.variant == "a":
            fare_ratios = fare[:, None] / np.maximum(self.fares, TINY)
            return littlewood(higher_demand, fare_ratios).sum(axis=1)
        total_demand = higher_demand.sum(axis=1)
        revenue = (higher_demand * self.fares).sum(axis=1)
        ratio_to_mean_fare = fare * total_demand / np.maximum(revenue, TINY)
        return littlewood(total_demand, ratio_to_mean_fare)

    def _demand_by_fare(self, requests: Requests) -> Floats:
        """[B, fares] the remaining demand, summed over the types that have the same fare."""
        shape = len(requests), len(self.fares)
        rows = np.arange(len(requests))[:, None]
        entries = np.ravel_multi_index((rows, self.fare_class), shape)
        by_type = self.context.history.remaining_demand(requests)
        return sums_by(entries, by_type, math.prod(shape)).reshape(shape)


def littlewood(mean: Floats, ratio: Floats) -> Floats:
    """The largest y with P(D ≥ y) > ratio, for Poisson demand D: the units worth protecting."""
    levels = np.zeros(mean.shape)
    protects = (mean > 0) & (ratio < 1)
    mean = mean[protects]
    ratio = np.maximum(ratio[protects], ROUNDING)
    # SciPy inverts a continuous form of the distribution, so the level is `near` or one more.
    near = np.rint(pdtrik(1 - ratio, mean))
    chance_of_more = pdtrc(near, mean)
    levels[protects] = np.where(chance_of_more > ratio, near + 1, near)
    return levels


class EmsrSpec(PolicySpec):
    """Protection levels for one resource, of which each request takes the same amount."""

    kind: Literal["emsr"]
    variant: Literal["b", "a"] = "b"

    def start(self, context: PolicyContext) -> Policy:
        return Emsr(context, self.variant)

    def skip_reason(self, size: CellSize) -> str | None:
        problem = size.problem
        reason = unsupported(
            problem, durations=False, needs_fixed_values=True, needs_falling_stock=True
        )
        if reason is not None:
            return reason
        amount = problem.max_amount[0]
        if len(problem.resources) > 1 or not amount or (problem.amounts != amount).any():
            return "it needs one resource, of which each request takes the same amount"
        return None
