"""The horizon in bins of time, over which a forecast counts and smooths requests."""

import math
from dataclasses import dataclass

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints, offsets
from rabbi_cli.support.tolerances import ROUNDING


@dataclass(frozen=True)
class BinParams:
    """The tuned constants that set the number of bins."""

    #: A horizon T has this many bins for each unit of √T, since more requests show finer waves.
    per_root: float = 1.5
    #: The fewest bins. A horizon of up to twice as many periods has a bin for each.
    fewest: int = 16
    #: The most bins, and the most entries in a table of bins by types.
    most: int = 256
    most_entries: int = 2**15
    #: The most bins for undeclared types, whose number mustn't matter.
    most_if_undeclared: int = 32

    def count(self, problem: Problem) -> int:
        """Return the number of bins in a problem's horizon."""
        if problem.horizon <= 2 * self.fewest:
            return problem.horizon
        wanted = round(self.per_root * math.sqrt(problem.horizon))
        most = self.most_if_undeclared
        if problem.types_declared:
            most = min(self.most, self.most_entries // len(problem.types))
        return max(min(wanted, most), self.fewest)


class TimeBins:
    """The horizon in bins of about equal width."""

    def __init__(self, horizon: int, count: int) -> None:
        self.horizon = horizon
        self.count = count
        #: [T] each period's bin.
        self.of_period = np.arange(horizon) * count // horizon
        #: [bins] the number of periods in each.
        self.widths = np.bincount(self.of_period)
        #: [bins + 1] the first period of each, and then the horizon.
        self.edges = offsets(self.widths)
        #: [bins] the middle of each, in periods.
        self.centres = self.edges[1:] - self.widths / 2

    def elapsed(self, period: Ints) -> Ints:
        """[B, bins] how many of each bin's periods come before a period."""
        return np.clip(period[:, None] - self.edges[:-1], 0, self.widths)

    def window(self, smoothing: float) -> Floats:
        """[bins, bins] the weight of each bin (column) in the smoothed count of each bin (row).

        The kernel is Gaussian, with a standard deviation of `smoothing` times the horizon. It is
        scaled so that a weighted count has about the variance of a Poisson count.
        """
        centres = self.centres / self.horizon
        # Each bin is also mirrored at both ends of the horizon, so that the ends lose no weight.
        with_mirror_images = np.array([centres, -centres, 2 - centres])
        gaps = centres[:, None] - with_mirror_images[:, None]
        weights = np.exp(-0.5 * (gaps / max(smoothing, ROUNDING)) ** 2).sum(axis=0)
        kernel = weights / weights.sum(axis=1, keepdims=True)
        return kernel / (kernel**2).sum(axis=1, keepdims=True)
