"""What a policy is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints


@dataclass(slots=True)
class Requests:
    """One request from each of B episodes. A type's menu has p places."""

    episode: Ints  #: [B] the episode's place in the batch
    number: Ints  #: [B] how many requests came before, in the episode
    period: Ints  #: [B]
    seen: Ints  #: [B] how many requests came before, in the period
    type: Ints  #: [B]
    options: Ints  #: [B, p] the type's options
    fits: Bools  #: [B, p] which of them exist and fit the stock
    stock: Floats  #: [B, d]
    outlook: Callable[[int, int], Floats]  #: `Stock.outlook`

    def __len__(self) -> int:
        return len(self.episode)

    def only(self, rows: Bools | Ints) -> "Requests":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Requests(
            self.episode[rows],
            self.number[rows],
            self.period[rows],
            self.seen[rows],
            self.type[rows],
            self.options.take(rows, axis=0),
            self.fits.take(rows, axis=0),
            self.stock.take(rows, axis=0),
            self.outlook,
        )


@dataclass(slots=True)
class Decision:
    choice: Ints  #: [B] a place on the menu, or REJECT
    scores: Floats | None = None  #: [B, p + 1] each option's score, then that of rejecting
