"""When an episode's forecast is updated: often at first, and then at gaps that grow."""

from dataclasses import dataclass

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints


@dataclass(frozen=True)
class GapParams:
    """The tuned constants that set the number of requests between two updates."""

    #: A gap is at most this share of the requests so far, and this many times the square root of
    #: all that the episode expects.
    max_share: float = 1 / 2
    max_per_root: float = 2.5
    #: But it is at least this many for each expected type, within these limits. A few requests say
    #: little about many types, and an update takes longer.
    min_per_type: float = 1 / 2
    min_limits: tuple[int, int] = (4, 32)

    def next_update(self, count: Ints, to_come: Floats) -> Ints:
        """[B] the number of requests at the next update.

        The episodes have had `count` [B] requests, and expect `to_come` [B, n] more.
        """
        in_all = count + to_come.sum(axis=1)
        longest = np.minimum(self.max_share * count, self.max_per_root * np.sqrt(in_all))
        by_types = self.min_per_type * np.count_nonzero(to_come, axis=1)
        shortest = np.clip(by_types, *self.min_limits)
        # At the multiples of a power of two, most episodes of a batch are updated in the same step.
        gap = 2 ** np.log2(np.maximum(longest, shortest)).astype(np.int64)
        next_multiple = (count // gap + 1) * gap
        # An update isn't worth its time just before the end.
        is_near_end = in_all - next_multiple < gap / 2
        return np.where(is_near_end, next_multiple + gap, next_multiple)
