"""Stock that an option may add to."""

import numpy as np

from rabbi_cli.model.inventory import Inventory
from rabbi_cli.support.arrays import Bools, Floats, Ints

#: The tolerance, as a share of all the stock supplied so far. It lets 0.3 fit after 0.1 and 0.2
#: were added.
_SLACK = 1e-14


class SignedInventory(Inventory):
    """An inventory in which a negative amount adds stock, and no stock is reusable.

    The stock has no known bound, so it can't be counted in integer grains. Compensated summation,
    which tracks each sum's rounding error, is used instead and is equally accurate.
    """

    def __init__(self, capacity: Floats, horizon: int, batch_size: int) -> None:
        super().__init__(capacity, horizon, batch_size)
        self._sum, self._supplied = np.tile(capacity, (2, batch_size, 1))
        self._error = np.zeros_like(self._sum)

    def level(self, batch_index: Ints) -> Floats:
        free = self._sum[batch_index] + self._error[batch_index]
        return np.where(free > _SLACK * self._supplied[batch_index], free, 0.0)

    def outlook(self, batch_index: int | Ints, periods: int) -> Floats:
        return self.level(np.asarray(batch_index)[..., None].repeat(periods, axis=-1))

    def fits(self, batch_index: Ints, resource_index: Ints, amounts: Floats) -> Bools:
        at = batch_index[:, None, None], resource_index
        room = self._sum[at] + self._error[at] + _SLACK * self._supplied[at]
        return (amounts <= np.maximum(room, 0)).all(axis=2)

    def take(
        self, batch_index: Ints, resource_index: Ints, amounts: Floats, end: Ints | None
    ) -> None:
        at = batch_index[:, None], resource_index
        before = self._sum[at]
        self._sum[at] = after = before - amounts
        change = after - before
        self._error[at] += (before - (after - change)) - (amounts + change)
        self._supplied[at] -= np.minimum(amounts, 0)
