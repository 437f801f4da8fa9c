"""What the resources' dynamic programs are defined on: claims, stock levels and steps of time.

A level is one `Problem.amount_unit` of a resource. A table has a row for each step, in which the
levels of all the resources lie side by side.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.forecast import Forecast
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.decomposition.params import DecompositionParams
from rabbi_cli.support.arrays import Floats, Ints, offsets, spans
from rabbi_cli.support.tolerances import ROUNDING

#: Pads an option's claims.
NO_CLAIM = -1
#: Amounts are capped here. Larger ones would fit in no table, and could overflow an integer.
_MAX_AMOUNT = 2**40

#: The first sweep fills in the values backward, and prices the other resources at the LP's duals.
FIRST = 0
#: A forward sweep follows the values' policy, and fills in the probability of each level.
FORWARD = 1
#: A later backward sweep prices the other resources under those probabilities.
BACKWARD = 2


class Claims(NamedTuple):
    """A claim is an amount of a resource. Options with the same claim share its computations.

    The claims are sorted by resource.
    """

    resources: Ints  #: each claim's resource
    sizes: Ints  #: each claim's amount, in levels
    first_claim: Ints  #: [d + 1] where each resource's claims start

    first_option: Ints  #: [n + 1] as in `Problem`
    of_option: Ints  #: [m, q] each option's claims, padded with NO_CLAIM
    reward: Floats  #: [m]
    reward_variance: Floats  #: [m] 0, except in a bin of per-request rewards

    @classmethod
    def of(cls, problem: Problem) -> "Claims":
        """Find the distinct claims of a problem whose amounts are counted in levels."""
        amounts = np.minimum(problem.amounts, _MAX_AMOUNT).astype(np.int64)
        is_used = amounts > 0
        shape = (len(problem.resources), _MAX_AMOUNT + 1)
        pairs = np.ravel_multi_index((problem.resource_index[is_used], amounts[is_used]), shape)
        distinct, claim = np.unique(pairs, return_inverse=True)
        resources, sizes = np.array(np.unravel_index(distinct, shape), order="C")
        of_option = np.full(amounts.shape, NO_CLAIM)
        of_option[is_used] = claim
        return cls(
            resources=resources,
            sizes=sizes,
            first_claim=resources.searchsorted(np.arange(len(problem.resources) + 1)),
            first_option=problem.first_option,
            of_option=of_option,
            reward=problem.reward,
            reward_variance=np.zeros(len(problem.reward)),
        )

    def pair_count(self, types: Ints) -> int:
        """Count the (option, resource) pairs of these types."""
        types = types.astype(np.int64)
        _, options = spans(self.first_option[types], self.first_option[types + 1])
        return int(np.count_nonzero(self.of_option[options] != NO_CLAIM))


def level_counts(problem: Problem, stock: Floats, steps: float) -> Ints:
    """[d] the number of levels, ignoring stock that one request per step couldn't use up.

    The problem's amounts and the stock are counted in levels.
    """
    top_levels = np.minimum(np.floor(stock + ROUNDING), problem.max_amount * steps)
    return top_levels.astype(np.int64) + 1


class Levels(NamedTuple):
    """Where the resources' levels lie in a table's row.

    A claim fits at `fit_count` levels. At the x-th of them, it moves its resource from the column
    before + x to the column after + x. Arrays [claims, levels] are indexed by this x.
    """

    starts: Ints  #: [d + 1] each resource's level 0
    before: Ints  #: [claims]
    after: Ints  #: [claims]
    fit_count: Ints  #: [claims]

    @classmethod
    def of(cls, counts: Ints, claims: Claims) -> "Levels":
        """Lay out resources with these numbers of levels."""
        starts = offsets(counts)
        level_0 = starts[claims.resources]
        fit_count = np.maximum(counts[claims.resources] - claims.sizes, 0)
        return cls(starts, before=level_0 + claims.sizes, after=level_0, fit_count=fit_count)

    @property
    def by_claim_shape(self) -> tuple[int, int]:
        """The shape of an array [claims, levels]."""
        return len(self.fit_count), int(self.fit_count.max(initial=0))


class Steps(NamedTuple):
    """The periods that remain, cut into steps that seldom have more than one request.

    Step s expects lengths[s]·rates[rows[s], c] requests of the type types[c], for each column c.
    """

    first_step: Ints  #: each period's first step, and then the number of steps
    rows: Ints  #: each step's row of `rates`
    lengths: Floats  #: each step's length, in periods
    rates: Floats  #: as in `Forecast`
    types: Ints  #: the type of each column of `rates`
    strides: Ints  #: each of `types` is visited once in this many steps, which is a power of two

    @classmethod
    def of(cls, forecast: Forecast, since: int, params: DecompositionParams) -> "Steps":
        """Cut a forecast's periods from `since` on."""
        rows = forecast.row[since:]
        step_counts = np.ones(len(rows), np.int64)
        if forecast.poisson:
            needed = np.ceil(forecast.totals(since) / params.step_demand - ROUNDING)
            step_counts = np.maximum(needed, 1).astype(np.int64)
        return cls(
            first_step=offsets(step_counts),
            rows=np.repeat(rows, step_counts),
            lengths=np.repeat(1 / step_counts, step_counts),
            rates=forecast.rates,
            types=forecast.types,
            strides=_strides(forecast, params),
        )


def _strides(forecast: Forecast, params: DecompositionParams) -> Ints:
    """Return the steps from one visit of each type to the next: 1, unless the type is rare."""
    strides = np.ones(len(forecast.types), np.int64)
    if not forecast.smooth:
        return strides
    step_rates = forecast.rates
    if forecast.poisson:
        steps_per_period = forecast.rates.sum(axis=1, keepdims=True) / params.step_demand
        step_rates = forecast.rates / np.maximum(steps_per_period, 1)
    peak = step_rates.max(axis=0)
    strides[peak < params.rare_demand] = 2
    strides[peak < params.rare_demand / 2] = 4
    return strides


class Programs(NamedTuple):
    """The dynamic programs of all the resources, for one plan."""

    claims: Claims
    levels: Levels
    steps: Steps
    prices: Floats  #: [d] the LP's dual for one level of each resource


class ResourceTables(NamedTuple):
    """The solved programs: the value of each resource at each level, from the period `since` on."""

    values: Floats  #: [steps + 1, levels]
    starts: Ints  #: as in `Levels`
    since: int
    first_step: Ints  #: as in `Steps`
    expected: Floats  #: the expected number of requests in each period
