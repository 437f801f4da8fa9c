"""Overselling in a live episode, where a decision made elsewhere counts even if it didn't fit."""

import numpy as np

from rabbi_cli.model.inventory import Inventory
from rabbi_cli.support.arrays import BATCH_OF_ONE, Floats, Ints
from rabbi_cli.support.tolerances import NEGLIGIBLE


class Shortfall:
    """What has been taken beyond the stock of an inventory for a batch of one.

    The inventory itself stays at 0, which is what a policy sees. Stock that comes back makes up the
    shortfall before it is for sale again.
    """

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        #: The amount that is lacking, by its resource and the period in which it is returned.
        self._lacking: dict[tuple[int, int | None], float] = {}

    def net_level(self) -> Floats:
        """[d] the stock less the shortfall."""
        level = self._inventory.level(BATCH_OF_ONE)[0]
        for (resource, _), amount in self._lacking.items():
            level[resource] -= amount
        return level

    def take(self, resource_index: Ints, amounts: Floats, end: Ints | None) -> None:
        """Like `Inventory.take`, but the amounts [1, q] needn't fit."""
        fits = self._inventory.fits(BATCH_OF_ONE, resource_index[:, None], amounts[:, None]).all()
        if fits and not self._lacking:
            self._inventory.take(BATCH_OF_ONE, resource_index, amounts, end)
            return
        until = None if end is None else int(end[0])
        for resource, amount in zip(resource_index[0].tolist(), amounts[0].tolist(), strict=True):
            self._add(resource, until, amount)
        self.make_up()

    def make_up(self) -> None:
        """Take as much of the shortfall from the inventory as it has."""
        for (resource, until), lacking in list(self._lacking.items()):
            if until is not None and until <= self._inventory.period[0]:
                del self._lacking[resource, until]
                continue
            amount = min(lacking, float(self._inventory.level(BATCH_OF_ONE)[0, resource]))
            self._take(resource, until, amount)
            self._add(resource, until, -amount)

    def _add(self, resource: int, until: int | None, amount: float) -> None:
        """Add to the shortfall. What a negative amount has left over goes to the inventory."""
        lacking = self._lacking.pop((resource, until), 0.0) + amount
        if lacking > NEGLIGIBLE * abs(amount):
            self._lacking[resource, until] = lacking
        elif lacking < 0:
            self._take(resource, until, lacking)

    def _take(self, resource: int, until: int | None, amount: float) -> None:
        end = None if until is None else np.array([until])
        self._inventory.take(BATCH_OF_ONE, np.array([[resource]]), np.array([[amount]]), end)
