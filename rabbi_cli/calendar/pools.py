"""The pools of a calendar: their names, and the upgrades that connect them."""

import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.support.arrays import Bools, Ints, padded


def pool_key(name: str) -> str:
    """Return a text that is the same for all the spellings of a pool's name.

    Letter case, spacing and Unicode form don't make a new pool.
    """
    folded = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(unicodedata.normalize("NFKC", folded).split())


class PoolNames:
    """Gives each pool one name: the first of its spellings among `names`.

    The names in `distinct` are pools of their own. A stored import may have given two spellings a
    capacity each.
    """

    def __init__(self, names: Iterable[str], distinct: Iterable[str] = ()) -> None:
        self._distinct = set(distinct)
        self._by_key: dict[str, str] = {}
        for name in names:
            self._by_key.setdefault(pool_key(name), name)

    def spelling(self, name: str) -> str:
        """Return the pool's one name. The name of an unknown pool is left as it is."""
        if name in self._distinct:
            return name
        return self._by_key.get(pool_key(name), name)


class Bottleneck(NamedTuple):
    """A set of pools, which is short of stock if the requests that it alone can serve exceed it."""

    pools: Bools  #: [d]
    requested: Bools  #: [d] the pools whose requests can't be served outside the set
    shared: Bools  #: [d] its pools that other requests can have too


class Pools:
    """The pools that can serve each pool's requests, and the groups that upgrades connect."""

    def __init__(self, problem: CalendarProblem) -> None:
        # This is slow to import, and every spec loads this module.
        from scipy.sparse.csgraph import connected_components

        names = list(problem.resources)
        choices = []
        for name in names:
            choices.append([names.index(pool) for pool in problem.calendar.pools_for(name)])
        #: [d, p] the pools that can serve each pool's requests, padded with NO_POOL.
        self.choices: Ints = padded([np.array(pools) for pools in choices], padding=NO_POOL)

        can_serve = np.zeros((len(names), len(names)), bool)
        for requested, pools in enumerate(choices):
            can_serve[requested, pools] = True
        _, groups = connected_components(can_serve, directed=False)
        #: [d] each pool's group.
        self.group: Ints = groups
        #: For each pool, the pools of its group.
        self.members = [np.flatnonzero(groups == group) for group in groups]
        #: [d] each pool's place among those members.
        self.place: Ints = np.array(
            [members.searchsorted(pool) for pool, members in enumerate(self.members)]
        )
        #: [d, p] the `choices` as such places.
        self.choice_places = np.where(self.choices == NO_POOL, NO_POOL, self.place[self.choices])
        #: [d, d] whether the second pool can serve every request that the first can.
        self.is_replaced_by: Bools = np.array(
            [can_serve[served].all(axis=0) for served in can_serve.T]
        )
        self._bottlenecks = [
            _bottlenecks(can_serve, groups == group) for group in np.unique(groups)
        ]

    def bottlenecks(self, pool: int) -> list[Bottleneck]:
        """Return the bottlenecks of a pool's group: the choices of each member, and all of them."""
        return self._bottlenecks[self.group[pool]]


def _bottlenecks(can_serve: Bools, in_group: Bools) -> list[Bottleneck]:
    """`can_serve` [d, d] says whether the first pool's requests can be served by the second."""
    sets = np.unique([*can_serve[in_group], in_group], axis=0)
    bottlenecks = []
    for pools in sets:
        has_other_choice = can_serve[:, ~pools].sum(axis=1) > 0
        shared = pools & can_serve[has_other_choice].any(axis=0)
        bottlenecks.append(Bottleneck(pools, requested=~has_other_choice, shared=shared))
    return bottlenecks
