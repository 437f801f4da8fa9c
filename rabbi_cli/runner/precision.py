"""The stopping rule of `precision`: how many episodes a case gets.

A case is looked at after some number of episodes. It then stops, or the results so far give the
number of episodes at its next look. Nothing else enters, so the stop follows from the spec alone.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rabbi_cli.results.statistics import Sampling, mean
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.formatting import rounded


@dataclass(frozen=True)
class StoppingParams:
    """The tuned constants of the stopping rule. docs/reference/statistics.md has its coverage."""

    #: The episodes at the first look. With fewer, a skewed regret often stops on a sample that
    #: lacks its large values, and whose interval is therefore too low and too narrow.
    first_look: int = 100
    #: A regret that has never varied is believed after this many episodes. They miss a loss that
    #: occurs in one episode of 200 with a probability of 8%.
    constant_episodes: int = 500
    #: The next look aims at this multiple of the estimated need, so that it is usually the last.
    surplus: float = 1.1
    #: The aim is lowered by this many standard errors of the estimate. An early estimate is rough,
    #: and another look costs less than too many episodes.
    caution: float = 1.0
    #: The episodes grow at least by this factor between looks. Frequent looks would stop a case as
    #: soon as it is lucky.
    min_growth: float = 1.1
    #: They grow at most by this factor, since the estimate has no bound if a mean is near 0.
    max_growth: float = 10


_PARAMS = StoppingParams()

#: Regrets count as equal if they differ by at most this share of the largest reward or optimum.
#: Those are kept to 12 digits, and a control variate's errors add up to a few units of the last.
_ROUNDING_SHARE = 1e-10
#: The significant digits of the episodes at a look, and of an estimate of those needed.
_EPISODE_DIGITS = 2


class Width(NamedTuple):
    """How the interval of one policy's regret compares with the precision."""

    #: The half-width as a share of the mean. It is infinite if the mean isn't above 0, or if there
    #: is no interval.
    share: float
    #: Whether the half-width is at most the precision times the mean.
    is_precise: bool
    #: About how many episodes the policy needs in all. It is infinite if `share` is.
    episodes_needed: float


@dataclass(frozen=True)
class StoppingRule:
    """Says from the regrets of a case's first episodes whether it needs more, and how many."""

    precision: float
    confidence: float
    max_episodes: int
    params: StoppingParams = _PARAMS

    @property
    def first_look(self) -> int:
        """The number of episodes at the first look."""
        return min(self.params.first_look, self.max_episodes)

    @property
    def _constant_episodes(self) -> int:
        return min(self.params.constant_episodes, self.max_episodes)

    def width(self, regrets: Floats) -> Width:
        """Measure the interval that regret.csv shows for these regrets, with its rounding."""
        count = len(regrets)
        if count < 2:
            return Width(math.inf, is_precise=False, episodes_needed=math.inf)
        if _is_constant(regrets):
            return Width(0.0, is_precise=True, episodes_needed=self._constant_episodes)

        estimate = mean(regrets, Sampling(self.confidence))
        regret = rounded(estimate.value)
        half_width = rounded(estimate.high) - regret
        if regret <= 0:
            return Width(math.inf, is_precise=False, episodes_needed=math.inf)
        share = half_width / regret
        is_precise = half_width <= self.precision * regret
        # A half-width falls with the square root of the number of episodes. Unlike a power, a
        # product overflows to infinity without an error.
        times_too_wide = share / self.precision
        episodes_needed = count * times_too_wide * times_too_wide
        return Width(share, is_precise, episodes_needed)

    def next_look(self, regrets: Floats) -> int:
        """Return the episodes that one policy asks for, which are those so far if it has enough."""
        count = len(regrets)
        if count >= self.max_episodes:
            return count
        if _is_constant(regrets):
            return max(count, self._constant_episodes)
        width = self.width(regrets)
        if width.is_precise:
            return count

        aim = self.params.surplus * width.episodes_needed
        if math.isfinite(aim):
            # The need is proportional to the square of the share, which may be overestimated.
            overestimate = 1 + self.params.caution * _relative_error_of_share(regrets)
            aim /= overestimate**2
        fewest = self.params.min_growth * count
        most = self.params.max_growth * count
        aim = np.clip(aim, fewest, most)
        return min(rounded_up(aim), self.max_episodes)


class Looks:
    """The course of one case: the episodes that it runs, and what its last look found.

    Without a rule, the case has stopped from the start, at all the episodes that it may run.
    """

    def __init__(self, all_episodes: range, rule: StoppingRule | None) -> None:
        self.rule = rule
        #: The episodes that the case may run.
        self.all_episodes = all_episodes
        #: The episodes of the next look or, once the case has stopped, those that are reported.
        self.episodes = all_episodes if rule is None else all_episodes[: rule.first_look]
        self.has_stopped = rule is None
        #: The number of episodes at the last look, and each policy's width there, by its label.
        self.looked_at = 0
        self.widths: dict[str, Width] = {}

    def look(self, regrets: Mapping[str, Floats]) -> None:
        """Stop or go on, given each policy's regrets in `episodes`."""
        assert self.rule is not None
        self.looked_at = len(self.episodes)
        self.widths = {label: self.rule.width(values) for label, values in regrets.items()}
        count = max(self.rule.next_look(values) for values in regrets.values())
        self.has_stopped = count == self.looked_at
        self.episodes = self.all_episodes[:count]

    @property
    def neediest(self) -> str:
        """The label of the policy that needed the most episodes at the last look."""
        return max(self.widths, key=lambda label: self.widths[label].episodes_needed)

    @property
    def episodes_needed(self) -> float:
        """About how many episodes that policy needs in all, which may be beyond the limit."""
        return self.widths[self.neediest].episodes_needed

    @property
    def expected_episodes(self) -> int:
        """About how many episodes the case will have run when it stops."""
        if self.has_stopped or not self.widths:
            return len(self.episodes)
        return int(np.clip(self.episodes_needed, len(self.episodes), len(self.all_episodes)))


def without_rounding_errors(regrets: Floats, rewards: Floats, optima: Floats) -> Floats:
    """Return the regrets, all made equal if only rounding errors tell them apart."""
    size = max(np.abs(rewards).max(), np.abs(optima).max())
    if np.ptp(regrets) > _ROUNDING_SHARE * size:
        return regrets
    return np.full_like(regrets, regrets[0])


def rounded_up(episodes: float) -> int:
    """Round a number of episodes up to a round one, such as 1,234 to 1,300."""
    # Rounding first keeps 1.1 × 100 at 110.
    whole = math.ceil(round(episodes, 6))
    dropped_digits = max(len(str(whole)) - _EPISODE_DIGITS, 0)
    step = int(10**dropped_digits)
    return step * math.ceil(whole / step)


def _is_constant(regrets: Floats) -> bool:
    return bool(np.ptp(regrets) == 0)


def _relative_error_of_share(regrets: Floats) -> float:
    """Return the relative standard error of standard deviation ÷ mean, by the delta method."""
    deviations = regrets - regrets.mean()
    influence_on_spread = (deviations / regrets.std()) ** 2 / 2
    influence_on_mean = deviations / regrets.mean()
    influences = influence_on_spread - influence_on_mean
    return float(influences.std() / math.sqrt(len(regrets)))
