"""Which of a problem's rewards, amounts and durations are random, and their distributions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rabbi_cli.model.distributions import Distribution
from rabbi_cli.support.arrays import Floats, Ints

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
