"""Track the stock, and check whether an amount fits. Only the inventories count stock."""

import numpy as np

from rabbi_cli.support.arrays import Bools, Floats, Ints, spans

#: Amounts are counted in integer units called grains, each about 2^-60 of the capacity, so that
#: sums are exact.
_GRAIN_BITS = 60
#: The tolerance in grains, about 10^-14 of the capacity. It lets 0.1 and 0.2 fit a stock of 0.3.
_SLACK = 2**14
#: The grain for a capacity of 0. It is so small that no amount fits.
_SMALLEST_GRAIN = 2.0**-500

#: The tolerance, as a share of all the stock supplied so far. It lets 0.3 fit after 0.1 and 0.2
#: were added.
_SLACK_SHARE = 1e-14


class Inventory:
    """The stock of a batch of episodes, for allocations that start now and may be returned.

    An option's use is given by `resource_index` and `amounts`, as in `Requests`.
    """

    def __init__(self, capacity: Floats, horizon: int, batch_size: int) -> None:
        _, exponent = np.frexp(capacity)
        #: [d] the amount that one grain of each resource is.
        self._grain = np.ldexp(1.0, exponent - _GRAIN_BITS)
        self._grain[capacity == 0] = _SMALLEST_GRAIN
        #: [batch size, d] the free grains.
        self._free = np.tile((capacity / self._grain).astype(np.int64), (batch_size, 1))
        self._horizon = horizon
        #: [batch size] the period that each episode has reached.
        self.period = np.zeros(batch_size, np.int64)
        # A ring buffer: the stock that is returned in period t is stored in row t mod `_ring`.
        self._ring = 0
        self._returns = np.zeros((batch_size, 0, len(capacity)), np.int64)

    def allow_duration(self, periods: int) -> None:
        """Make room for allocations of up to this many periods that end within the horizon."""
        if periods <= self._ring:
            return
        batch_size, _, resources = self._returns.shape
        returns = np.zeros((batch_size, periods, resources), np.int64)
        row, due = spans(self.period + 1, self.period + self._ring + 1)
        returns[row, due % periods] = self._returns[row, due % max(self._ring, 1)]
        self._ring = periods
        self._returns = returns

    def level(self, batch_index: Ints) -> Floats:
        """[B, d] the current stock."""
        return self._amount(self._free.take(batch_index, axis=0))

    def level_at(self, batch_index: Ints, period: Ints) -> Floats:
        """[B, d] the stock in a later period if nothing more is taken."""
        if not self._ring:
            return self.level(batch_index)
        free = self._free.take(batch_index, axis=0)
        row, slots = self._due(batch_index, period)
        np.add.at(free, row, self._returns[slots])
        return self._amount(free)

    def outlook(self, batch_index: int | Ints, periods: int) -> Floats:
        """[periods, d] the future stock if nothing more is taken; [B, periods, d] for a batch."""
        index = np.asarray(batch_index)
        change = np.zeros((*index.shape, periods, self._free.shape[1]), np.int64)
        change[..., 0, :] = self._free[index]
        later = np.arange(1, min(periods, self._ring + 1))
        due = (self.period[index, None] + later) % max(self._ring, 1)
        change[..., 1 : len(later) + 1, :] = self._returns[index[..., None], due]
        return self._amount(change.cumsum(axis=-2))

    def fits(self, batch_index: Ints, resource_index: Ints, amounts: Floats) -> Bools:
        """[B, p] whether each option fits now. Later periods can only have more stock."""
        room = (self._free + _SLACK) * self._grain
        row_starts = batch_index * room.shape[1]
        each = amounts <= room.take(row_starts[:, None, None] + resource_index)
        # NumPy is slow at reducing along a short last axis.
        fits = each[:, :, 0]
        for column in range(1, each.shape[2]):
            fits = fits & each[:, :, column]
        return fits

    def advance(self, batch_index: Ints, period: Ints) -> None:
        """Advance to a period, and release the stock of the allocations that have ended by then."""
        if self._ring:
            row, slots = self._due(batch_index, period)
            np.add.at(self._free, batch_index[row], self._returns[slots])
            self._returns[slots] = 0
        self.period[batch_index] = period

    def take(
        self, batch_index: Ints, resource_index: Ints, amounts: Floats, end: Ints | None
    ) -> None:
        """Take amounts [B, q] until the period `end`, or permanently. Negative amounts undo it."""
        grains = (amounts / self._grain.take(resource_index)).astype(np.int64)
        row_starts = batch_index * self._free.shape[1]
        self._free.ravel()[row_starts[:, None] + resource_index] -= grains
        if self._ring and end is not None:
            returned = end < self._horizon
            episode = batch_index[returned, None]
            slot = end[returned, None] % self._ring
            self._returns[episode, slot, resource_index[returned]] += grains[returned]

    def _due(self, batch_index: Ints, period: Ints) -> tuple[Ints, tuple[Ints, Ints]]:
        """The slots of the ring that are due by a period, each with its row of the batch."""
        now = self.period[batch_index]
        row, due = spans(now + 1, np.minimum(period, now + self._ring) + 1)
        return row, (batch_index[row], due % self._ring)

    def _amount(self, grains: Ints) -> Floats:
        """Convert the grains [..., d] of all resources to amounts."""
        return _amount_of(grains, self._grain)


def _amount_of(grains: Ints, grain: Floats) -> Floats:
    """Convert grains of these sizes to amounts. A stock within the tolerance of 0 is 0."""
    return np.where(grains > _SLACK, grains * grain, 0.0)


class WideInventory(Inventory):
    """An inventory of many resources, in which a step converts only the stock that it touches.

    That takes more NumPy calls, so it would be slower with few resources.
    """

    def __init__(self, capacity: Floats, horizon: int, batch_size: int) -> None:
        super().__init__(capacity, horizon, batch_size)
        #: [batch size, d] the free grains, as amounts.
        self._level = self._amount(self._free)

    def level(self, batch_index: Ints) -> Floats:
        return self._level.take(batch_index, axis=0)

    def fits(self, batch_index: Ints, resource_index: Ints, amounts: Floats) -> Bools:
        row_starts = batch_index * self._free.shape[1]
        free = self._free.take(row_starts[:, None, None] + resource_index)
        room = (free + _SLACK) * self._grain.take(resource_index)
        return np.asarray((amounts <= room).all(axis=2))

    def advance(self, batch_index: Ints, period: Ints) -> None:
        super().advance(batch_index, period)
        if self._ring:
            self._level[batch_index] = super().level(batch_index)

    def take(
        self, batch_index: Ints, resource_index: Ints, amounts: Floats, end: Ints | None
    ) -> None:
        super().take(batch_index, resource_index, amounts, end)
        at = batch_index[:, None], resource_index
        self._level[at] = _amount_of(self._free[at], self._grain.take(resource_index))


class SignedInventory(Inventory):
    """An inventory in which a negative amount adds stock, and no stock is reusable.

    The stock has no known bound, so it can't be counted in integer grains. Compensated summation,
    which tracks each sum's rounding error, is used instead and is equally accurate.
    """

    def __init__(self, capacity: Floats, horizon: int, batch_size: int) -> None:
        super().__init__(capacity, horizon, batch_size)
        #: [batch size, d] the stock as it was summed, and what rounding has left out of that sum.
        self._sum = np.tile(capacity, (batch_size, 1))
        self._error = np.zeros_like(self._sum)
        #: [batch size, d] the capacity, plus all that has been added.
        self._supplied = self._sum.copy()

    def level(self, batch_index: Ints) -> Floats:
        free = self._sum[batch_index] + self._error[batch_index]
        return np.where(free > _SLACK_SHARE * self._supplied[batch_index], free, 0.0)

    def outlook(self, batch_index: int | Ints, periods: int) -> Floats:
        return self.level(np.asarray(batch_index)[..., None].repeat(periods, axis=-1))

    def fits(self, batch_index: Ints, resource_index: Ints, amounts: Floats) -> Bools:
        at = batch_index[:, None, None], resource_index
        room = self._sum[at] + self._error[at] + _SLACK_SHARE * self._supplied[at]
        return np.asarray((amounts <= np.maximum(room, 0)).all(axis=2))

    def take(
        self, batch_index: Ints, resource_index: Ints, amounts: Floats, end: Ints | None
    ) -> None:
        at = batch_index[:, None], resource_index
        before = self._sum[at]
        after = before - amounts
        self._sum[at] = after
        # Knuth's two-sum gives the exact rounding error of that subtraction.
        change = after - before
        self._error[at] += (before - (after - change)) - (amounts + change)
        self._supplied[at] -= np.minimum(amounts, 0)
