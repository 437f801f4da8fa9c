"""Which of a problem's rewards, amounts and durations are drawn, and from what."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.distributions import Distribution

#: The index of a value that isn't drawn.
FIXED = -1


@dataclass(frozen=True, eq=False)
class Draws:
    """Each value's index among the distributions, in the shapes that `Problem` gives the values.

    A request makes one independent draw for each index. So options that share an index, as those of
    a type do for its duration, share the draw.
    """

    distributions: tuple[Distribution, ...]
    reward: Ints  #: [m]
    amounts: Ints  #: [m, q]
    duration: Ints  #: [m]

    @classmethod
    def of(cls, width: int, *parts: Iterable[float | Distribution]) -> "Draws | None":
        """From the rewards, amounts and durations. None if all of them are numbers."""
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
        """With the `reward`, `amounts` or `duration` fixed."""
        fixed = {name: np.full_like(getattr(self, name), FIXED) for name in names}
        return replace(self, **fixed)

    def at_least_zero(self) -> "Draws":
        return replace(self, distributions=tuple(d.at_least_zero() for d in self.distributions))

    def quantile(self, index: Ints, share: Floats, fixed: Floats | Ints) -> Floats:
        """Each distribution's quantile at its share, and `fixed` where the index is FIXED."""
        return self._each(index, share, fixed, lambda own, shares: own.quantile(shares))

    def survival(self, index: Ints, value: Floats | Ints, fixed: Floats | Ints) -> Floats:
        """The chance that each draw is above its value."""
        return self._each(index, value, fixed > value, lambda own, values: own.survival(values))

    def means(self, index: Ints, fixed: Floats | Ints) -> Floats:
        return self._each(index, np.zeros(1), fixed, lambda own, _: np.array(own.mean()))

    def bounds(self, index: Ints, fixed: Floats) -> tuple[Floats, Floats]:
        """The least and the largest that each value can be."""
        least = self._each(index, fixed, fixed, lambda own, _: own.bounds()[0])
        return least, self._each(index, fixed, fixed, lambda own, _: own.bounds()[1])

    def groups(self, index: Ints) -> Ints:
        """A number for each index that is the same for equal distributions, or FIXED."""
        return self._groups[index]

    @cached_property
    def _groups(self) -> Ints:
        firsts: dict[Distribution, int] = {}
        indices = [firsts.setdefault(own, i) for i, own in enumerate(self.distributions)]
        return np.array([*indices, FIXED])

    def _each(
        self,
        index: Ints,
        argument: Floats | Ints,
        fixed: np.ndarray,
        function: Callable[[Distribution, Floats], Floats],
    ) -> Floats:
        """One call for each distinct distribution."""
        groups, arguments, fixed = np.broadcast_arrays(self.groups(index), argument, fixed)
        result, flat = fixed.astype(float).ravel(), groups.ravel()
        drawn = np.flatnonzero(flat != FIXED)
        order = drawn[flat[drawn].argsort(kind="stable")]
        arguments = arguments.ravel().astype(float, copy=False)
        for own in np.split(order, np.flatnonzero(np.diff(flat[order])) + 1) if len(order) else ():
            result[own] = function(self.distributions[flat[own[0]]], arguments[own])
        return result.reshape(groups.shape)
