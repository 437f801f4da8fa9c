"""The distributions of random rewards, amounts and durations, and which of a problem's are random.

SciPy's distributions are slow to import and to call. They also carry a random state, which would
become part of a job's hash.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from rabbi_cli.model.requests import ValueParts
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.fields import LARGEST_NUMBER
from rabbi_cli.support.tolerances import ROUNDING

#: The duration of an option whose stock is never returned.
FOREVER = 2**40
#: In place of a distribution's index, this marks a value that isn't random.
FIXED = -1
#: The number of quantiles that are averaged for a stratum's mean.
_POINTS_IN_A_STRATUM = 32
#: The number of strata that are averaged for a mean that has no formula.
_STRATA_FOR_A_MEAN = 512


class Distribution(ABC):
    """A random reward, amount or duration. Its methods work on arrays."""

    @abstractmethod
    def quantile(self, share: Floats) -> Floats:
        """The inverse of the distribution function. It maps uniform numbers to random draws."""

    @abstractmethod
    def survival(self, value: Floats) -> Floats:
        """The probability that a draw exceeds the value, which must be at least 0."""

    def mean(self) -> float:
        """The expected value. Without a formula, it is found by numerical integration."""
        return float(self.strata(np.linspace(0, 1, _STRATA_FOR_A_MEAN + 1)).mean())

    def strata(self, edges: Floats) -> Floats:
        """The mean of each stratum. The `edges` are quantile levels that increase from 0 to 1."""
        midpoints = (np.arange(_POINTS_IN_A_STRATUM) + 0.5) / _POINTS_IN_A_STRATUM
        levels = edges[:-1, None] + np.diff(edges)[:, None] * midpoints
        return self.quantile(levels).mean(axis=1)

    def bounds(self) -> Floats:
        """The minimum and maximum values, which may be infinite."""
        with np.errstate(divide="ignore"):
            return self.quantile(np.array([0.0, 1.0]))

    def at_least_zero(self) -> "Distribution":
        """The distribution in which every negative draw becomes 0."""
        return self if self.bounds()[0] >= 0 else _Clipped(self)


@dataclass(frozen=True)
class Uniform(Distribution):
    """Every value from `low` to `high` is equally likely."""

    low: float
    high: float

    def quantile(self, share: Floats) -> Floats:
        return self.low + share * (self.high - self.low)

    def survival(self, value: Floats) -> Floats:
        return np.clip((self.high - value) / (self.high - self.low), 0, 1)

    def mean(self) -> float:
        return (self.low + self.high) / 2


@dataclass(frozen=True)
class Normal(Distribution):
    """A normal distribution with the mean `mu` and the standard deviation `sigma`."""

    mu: float
    sigma: float

    def quantile(self, share: Floats) -> Floats:
        return self.mu + self.sigma * ndtri(share)

    def survival(self, value: Floats) -> Floats:
        return ndtr((self.mu - value) / self.sigma)

    def mean(self) -> float:
        return self.mu


@dataclass(frozen=True)
class Lognormal(Distribution):
    """A value whose logarithm is normally distributed."""

    logarithm: Normal

    def quantile(self, share: Floats) -> Floats:
        return np.exp(self.logarithm.quantile(share))

    def survival(self, value: Floats) -> Floats:
        return self.logarithm.survival(np.log(np.maximum(value, 1 / LARGEST_NUMBER)))

    def mean(self) -> float:
        return float(np.exp(self.logarithm.mu + self.logarithm.sigma**2 / 2))


@dataclass(frozen=True)
class Exponential(Distribution):
    """An exponential distribution whose mean is `scale`."""

    scale: float

    def quantile(self, share: Floats) -> Floats:
        return -self.scale * np.log1p(-share)

    def survival(self, value: Floats) -> Floats:
        return np.exp(-value / self.scale)

    def mean(self) -> float:
        return self.scale


@dataclass(frozen=True)
class Geometric(Distribution):
    """The number of trials up to and including the first success: 1, 2, …"""

    probability: float

    def quantile(self, share: Floats) -> Floats:
        return np.floor(np.log1p(-share) / np.log1p(-self.probability)) + 1

    def survival(self, value: Floats) -> Floats:
        return np.exp(np.floor(value) * np.log1p(-self.probability))

    def mean(self) -> float:
        return 1 / self.probability


@dataclass(frozen=True)
class Discrete(Distribution):
    """The values are in increasing order, and each has a positive probability."""

    values: tuple[float, ...]
    probabilities: tuple[float, ...]

    def quantile(self, share: Floats) -> Floats:
        edges = np.cumsum(self.probabilities)[:-1]
        return np.array(self.values)[edges.searchsorted(share, side="right")]

    def survival(self, value: Floats) -> Floats:
        tails = np.append(np.cumsum(self.probabilities[::-1])[::-1], 0)
        return tails[np.searchsorted(self.values, value, side="right")]

    def mean(self) -> float:
        return float(np.dot(self.values, self.probabilities))

    def at_least_zero(self) -> "Discrete":
        return Discrete(tuple(max(value, 0.0) for value in self.values), self.probabilities)


@dataclass(frozen=True)
class _Clipped(Distribution):
    """The inner distribution's draw, or 0 if that is negative."""

    inner: Distribution

    def quantile(self, share: Floats) -> Floats:
        return np.maximum(self.inner.quantile(share), 0)

    def survival(self, value: Floats) -> Floats:
        return self.inner.survival(value)


@dataclass(frozen=True)
class WholePeriods(Distribution):
    """A duration: the inner distribution's draw, rounded up to at least one period."""

    inner: Distribution

    def quantile(self, share: Floats) -> Floats:
        return whole_periods(self.inner.quantile(share))

    def survival(self, value: Floats) -> Floats:
        return np.where(value < 1, 1.0, self.inner.survival(np.floor(value) + ROUNDING))


def whole_periods(durations: Floats) -> Floats:
    """Round durations up to whole periods. Even the longest stays below `FOREVER`."""
    return np.clip(np.ceil(durations - ROUNDING), 1, FOREVER - 1)


@dataclass(frozen=True, eq=False)
class Draws:
    """The index of each value's distribution, in arrays shaped like those of `Problem`.

    A request makes one independent draw for each index, so options that share an index share the
    draw. For example, the options of a type share its duration.
    """

    distributions: tuple[Distribution, ...]
    reward: Ints  #: [m]
    amounts: Ints  #: [m, q]
    duration: Ints  #: [m]

    @classmethod
    def of(
        cls,
        width: int,
        rewards: Iterable[float | Distribution],
        amounts: Iterable[float | Distribution],
        durations: Iterable[float | Distribution],
    ) -> "Draws | None":
        """Build from every option's values, with `width` amounts each. None if none is random.

        Values share a draw only if they are the same object, and not if they are merely equal.
        """
        distributions: list[Distribution] = []
        index_by_id: dict[int, int] = {}

        def index_of(value: float | Distribution) -> int:
            if not isinstance(value, Distribution):
                return FIXED
            if id(value) not in index_by_id:
                index_by_id[id(value)] = len(distributions)
                distributions.append(value)
            return index_by_id[id(value)]

        reward_index = np.fromiter(map(index_of, rewards), np.int64)
        amount_index = np.fromiter(map(index_of, amounts), np.int64).reshape(-1, width)
        duration_index = np.fromiter(map(index_of, durations), np.int64)
        if not distributions:
            return None
        return cls(tuple(distributions), reward_index, amount_index, duration_index)

    @property
    def parts(self) -> ValueParts:
        """The parts in which some value is random."""
        return ValueParts(
            rewards=bool((self.reward != FIXED).any()),
            amounts=bool((self.amounts != FIXED).any()),
            durations=bool((self.duration != FIXED).any()),
        )

    def of_options(self, options: Ints) -> "Draws":
        """Return the draws of only these options."""
        return Draws(
            self.distributions, self.reward[options], self.amounts[options], self.duration[options]
        )

    def without(self, parts: ValueParts) -> "Draws":
        """Return a copy in which these parts are fixed."""
        return Draws(
            self.distributions,
            reward=np.full_like(self.reward, FIXED) if parts.rewards else self.reward,
            amounts=np.full_like(self.amounts, FIXED) if parts.amounts else self.amounts,
            duration=np.full_like(self.duration, FIXED) if parts.durations else self.duration,
        )

    def with_width(self, width: int) -> "Draws":
        """Return a copy in which each option has `width` amounts, and the added ones are fixed."""
        added = width - self.amounts.shape[1]
        return replace(
            self, amounts=np.pad(self.amounts, [(0, 0), (0, added)], constant_values=FIXED)
        )

    def at_least_zero(self) -> "Draws":
        """Return a copy in which every negative draw becomes 0."""
        clipped = tuple(distribution.at_least_zero() for distribution in self.distributions)
        return replace(self, distributions=clipped)

    # In the methods below, `index` has the index of each value's distribution. Where that is FIXED,
    # `fixed` has the value.

    def quantile(self, index: Ints, share: Floats, fixed: Floats | Ints) -> Floats:
        """Return each value's quantile at its share."""
        return self._apply(index, share, fixed, lambda each, shares: each.quantile(shares))

    def survival(self, index: Ints, limit: Floats | Ints, fixed: Floats | Ints) -> Floats:
        """Return the probability that each value exceeds its limit."""
        return self._apply(index, limit, fixed > limit, lambda each, limits: each.survival(limits))

    def means(self, index: Ints, fixed: Floats | Ints) -> Floats:
        """Return each value's mean."""
        return self._apply(index, fixed, fixed, lambda each, _: np.array(each.mean()))

    def bounds(self, index: Ints, fixed: Floats) -> tuple[Floats, Floats]:
        """Return each value's minimum and maximum."""
        smallest = self._apply(index, fixed, fixed, lambda each, _: each.bounds()[0])
        largest = self._apply(index, fixed, fixed, lambda each, _: each.bounds()[1])
        return smallest, largest

    def groups(self, index: Ints) -> Ints:
        """Return for each index the first one that has an equal distribution, or FIXED."""
        return self._groups[index]

    @cached_property
    def _groups(self) -> Ints:
        firsts: dict[Distribution, int] = {}
        groups = [firsts.setdefault(each, index) for index, each in enumerate(self.distributions)]
        # As an index, FIXED selects the last entry.
        return np.array([*groups, FIXED])

    def _apply(
        self,
        index: Ints,
        argument: Floats | Ints,
        if_fixed: np.ndarray,
        function: Callable[[Distribution, Floats], Floats],
    ) -> Floats:
        """Apply the function to each value's distribution and argument, in one call per group."""
        group, arguments, if_fixed = np.broadcast_arrays(self.groups(index), argument, if_fixed)
        shape = group.shape
        group = group.ravel()
        arguments = arguments.ravel().astype(float, copy=False)
        result = if_fixed.astype(float).ravel()

        random = np.flatnonzero(group != FIXED)
        if len(random):
            by_group = random[group[random].argsort(kind="stable")]
            group_starts = np.flatnonzero(np.diff(group[by_group])) + 1
            for members in np.split(by_group, group_starts):
                distribution = self.distributions[group[members[0]]]
                result[members] = function(distribution, arguments[members])
        return result.reshape(shape)
