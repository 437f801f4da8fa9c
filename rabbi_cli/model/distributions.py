"""The distributions of random rewards, amounts and durations.

SciPy's distributions are slow to import and to call. They also carry a random state, which would
become part of a job's hash.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.fields import LARGEST_NUMBER
from rabbi_cli.support.tolerances import ROUNDING

#: The duration of an option whose stock is never returned.
FOREVER = 2**40
#: The number of quantiles that are averaged for a stratum's mean, and the number of strata that are
#: averaged for the overall mean.
_POINTS_IN_A_STRATUM, _STRATA_FOR_A_MEAN = 32, 512


class Distribution(ABC):
    @abstractmethod
    def quantile(self, share: Floats) -> Floats:
        """The inverse of the distribution function. It maps uniform numbers to random draws."""

    @abstractmethod
    def survival(self, value: Floats) -> Floats:
        """The probability that a draw exceeds the value, which must be at least 0."""

    def mean(self) -> float:
        return float(self.strata(np.linspace(0, 1, _STRATA_FOR_A_MEAN + 1)).mean())

    def strata(self, edges: Floats) -> Floats:
        """The mean of each stratum. The `edges` are quantile levels that increase from 0 to 1."""
        open_uniform = (np.arange(_POINTS_IN_A_STRATUM) + 0.5) / _POINTS_IN_A_STRATUM
        return self.quantile(edges[:-1, None] + np.diff(edges)[:, None] * open_uniform).mean(axis=1)

    def bounds(self) -> Floats:
        """The minimum and maximum values, which may be infinite."""
        with np.errstate(divide="ignore"):
            return self.quantile(np.array([0.0, 1.0]))

    def at_least_zero(self) -> "Distribution":
        return self if self.bounds()[0] >= 0 else _Clipped(self)


@dataclass(frozen=True)
class Uniform(Distribution):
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
    mu: float
    sigma: float

    def quantile(self, share: Floats) -> Floats:
        from scipy.special import ndtri

        return self.mu + self.sigma * ndtri(share)

    def survival(self, value: Floats) -> Floats:
        from scipy.special import ndtr

        return ndtr((self.mu - value) / self.sigma)

    def mean(self) -> float:
        return self.mu


@dataclass(frozen=True)
class Lognormal(Distribution):
    logarithm: Normal

    def quantile(self, share: Floats) -> Floats:
        return np.exp(self.logarithm.quantile(share))

    def survival(self, value: Floats) -> Floats:
        return self.logarithm.survival(np.log(np.maximum(value, 1 / LARGEST_NUMBER)))

    def mean(self) -> float:
        return float(np.exp(self.logarithm.mu + self.logarithm.sigma**2 / 2))


@dataclass(frozen=True)
class Exponential(Distribution):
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


#: The index of a value that isn't random.
FIXED = -1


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
    def of(cls, width: int, *parts: Iterable[float | Distribution]) -> "Draws | None":
        """Build from the rewards, amounts and durations. Returns None if none is random."""
        found: dict[int, tuple[int, Distribution]] = {}

        def index(value: float | Distribution) -> int:
            if not isinstance(value, Distribution):
                return FIXED
            return found.setdefault(id(value), (len(found), value))[0]

        reward, amounts, duration = (np.fromiter(map(index, part), np.int64) for part in parts)
        distributions = tuple(distribution for _, distribution in found.values())
        return cls(distributions, reward, amounts.reshape(-1, width), duration) if found else None

    def of_options(self, options: Ints) -> "Draws":
        reward, amounts = self.reward[options], self.amounts[options]
        return Draws(self.distributions, reward, amounts, self.duration[options])

    def without(self, *names: str) -> "Draws":
        """A copy in which the named parts (`reward`, `amounts` or `duration`) are fixed."""
        fixed = {name: np.full_like(getattr(self, name), FIXED) for name in names}
        return replace(self, **fixed)

    def at_least_zero(self) -> "Draws":
        return replace(self, distributions=tuple(d.at_least_zero() for d in self.distributions))

    def quantile(self, index: Ints, share: Floats, fixed: Floats | Ints) -> Floats:
        """Each distribution's quantile at its share, and `fixed` where the index is FIXED."""
        return self._apply(index, share, fixed, lambda dist, shares: dist.quantile(shares))

    def survival(self, index: Ints, value: Floats | Ints, fixed: Floats | Ints) -> Floats:
        """The probability that each draw exceeds its value."""
        return self._apply(index, value, fixed > value, lambda dist, values: dist.survival(values))

    def means(self, index: Ints, fixed: Floats | Ints) -> Floats:
        return self._apply(index, np.zeros(1), fixed, lambda dist, _: np.array(dist.mean()))

    def bounds(self, index: Ints, fixed: Floats) -> tuple[Floats, Floats]:
        """The minimum and maximum of each value."""
        smallest = self._apply(index, fixed, fixed, lambda dist, _: dist.bounds()[0])
        return smallest, self._apply(index, fixed, fixed, lambda dist, _: dist.bounds()[1])

    def groups(self, index: Ints) -> Ints:
        """A number for each index that is the same for equal distributions, or FIXED."""
        return self._groups[index]

    @cached_property
    def _groups(self) -> Ints:
        firsts: dict[Distribution, int] = {}
        indices = [firsts.setdefault(dist, i) for i, dist in enumerate(self.distributions)]
        return np.array([*indices, FIXED])

    def _apply(
        self,
        index: Ints,
        argument: Floats | Ints,
        fixed: np.ndarray,
        function: Callable[[Distribution, Floats], Floats],
    ) -> Floats:
        """Apply the function once for each distinct distribution."""
        groups, arguments, fixed = np.broadcast_arrays(self.groups(index), argument, fixed)
        result, flat = fixed.astype(float).ravel(), groups.ravel()
        drawn = np.flatnonzero(flat != FIXED)
        order = drawn[flat[drawn].argsort(kind="stable")]
        arguments = arguments.ravel().astype(float, copy=False)
        for members in (
            np.split(order, np.flatnonzero(np.diff(flat[order])) + 1) if len(order) else ()
        ):
            result[members] = function(self.distributions[flat[members[0]]], arguments[members])
        return result.reshape(groups.shape)
