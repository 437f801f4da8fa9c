"""What a policy is asked, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass

from rabbi_cli.model.arrays import Bools, Floats, Ints


@dataclass(slots=True)
class Step:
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

    def only(self, rows: Bools | Ints) -> "Step":
        return Step(
            self.episode[rows],
            self.number[rows],
            self.period[rows],
            self.seen[rows],
            self.type[rows],
            self.options[rows],
            self.fits[rows],
            self.stock[rows],
            self.outlook,
        )


@dataclass(slots=True)
class Decision:
    choice: Ints  #: [B] a place on the menu, or REJECT
    scores: Floats | None = None  #: [B, p + 1] each option's score, then that of rejecting
