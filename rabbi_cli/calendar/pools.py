"""The names of pools. Letter case, spacing and Unicode form don't make a new pool."""

import unicodedata
from collections.abc import Iterable

import numpy as np
from scipy import sparse

from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.support.arrays import Ints


def pool_key(name: str) -> str:
    """Return a text that is the same for all the spellings of a pool's name."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(unicodedata.normalize("NFKC", folded).split())


class PoolNames:
    """Gives each pool one name: the first of its spellings among `names`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_key: dict[str, str] = {}
        for name in names:
            self._by_key.setdefault(pool_key(name), name)

    def spelling(self, name: str) -> str:
        """Return the pool's one name. The name of an unknown pool is left as it is."""
        return self._by_key.get(pool_key(name), name)


class Pools:
    """The pools that can serve each pool's requests, and the groups that upgrades connect."""

    def __init__(self, problem: CalendarProblem) -> None:
        from scipy.sparse.csgraph import connected_components

        names = list(problem.resources)
        allowed = [list(map(names.index, problem.calendar.pools_for(name))) for name in names]
        #: [d, p] the pools that can serve each pool's requests, padded with −1.
        self.choices = np.full((len(allowed), max(map(len, allowed))), -1)
        for row, pools in zip(self.choices, allowed, strict=True):
            row[: len(pools)] = pools
        requested, option = np.nonzero(self.choices >= 0)
        links = sparse.coo_array(
            (requested + 1, (requested, self.choices[requested, option])), (len(allowed),) * 2
        )
        #: [d] each pool's group.
        self.group: Ints = connected_components(links, directed=False)[1]
        #: For each pool, the pools of its group.
        self.members = [np.flatnonzero(self.group == group) for group in self.group]
