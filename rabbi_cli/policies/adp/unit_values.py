"""The tables of `adp`: the value of a unit of reusable stock, while it is free and once taken."""

from typing import NamedTuple

import numpy as np

from rabbi_cli.forecasting.forecast import MAX_TABLE
from rabbi_cli.model.distributions import FIXED, WholePeriods
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints

#: The maximum number of terms in the sums over hidden durations. This many take a few seconds.
_MAX_TERMS = 10**10


class UnitValues(NamedTuple):
    """The value of a unit of each resource from each period on."""

    free: Floats  #: [T + 1, d] v_i(t)
    #: [distributions, T + 1, d] E v_i(t + D), for a unit that is taken in period t for a hidden
    #: duration D with each of the problem's distinct distributions.
    taken: Floats


class Options(NamedTuple):
    """A problem's options, as the kernels read them."""

    first_option: Ints  #: [n + 1] as in `Problem`
    reward: Floats  #: [m]
    resource_index: Ints  #: [m, q]
    amounts: Floats  #: [m, q]
    duration: Ints  #: [m]
    distribution: Ints  #: [m] as in `duration_distributions`

    @classmethod
    def of(cls, problem: Problem) -> "Options":
        """Collect the arrays of a problem."""
        return cls(
            first_option=problem.first_option,
            reward=problem.reward,
            resource_index=problem.resource_index,
            amounts=problem.amounts,
            duration=problem.duration,
            distribution=duration_distributions(problem),
        )


def duration_distributions(problem: Problem) -> Ints:
    """[m] which of the distinct distributions each option's duration has, or FIXED."""
    if problem.draws is None:
        return np.full(len(problem.reward), FIXED)
    groups = problem.draws.groups(problem.draws.duration)
    return np.where(groups == FIXED, FIXED, np.searchsorted(_distinct_groups(problem), groups))


def duration_probabilities(problem: Problem) -> Floats:
    """[distributions, L] the probability that a hidden duration is 1, 2, … L periods."""
    groups = _distinct_groups(problem)
    if problem.draws is None or not groups:
        return np.zeros((0, 0))
    periods = np.arange(_longest_hidden_duration(problem) + 1)
    survival = problem.draws.survival(np.array(groups)[:, None], periods, periods)
    return survival[:, :-1] - survival[:, 1:]


def unit_table_entries(problem: Problem) -> int:
    """Return the number of entries in a problem's `UnitValues`."""
    tables = 1 + len(_distinct_groups(problem))
    return tables * (problem.horizon + 1) * len(problem.capacity)


def table_skip_reason(problem: Problem) -> str | None:
    """Return a skip reason if computing the values for hidden durations would take too long."""
    if not problem.hidden_durations:
        return None
    entries = unit_table_entries(problem)
    if entries > MAX_TABLE or entries * _longest_hidden_duration(problem) > _MAX_TERMS:
        return "its tables for the hidden durations would be too large"
    return None


def _distinct_groups(problem: Problem) -> list[int]:
    """Return the indices of the duration distributions, which all derived problems share."""
    draws = problem.draws
    if draws is None:
        return []
    groups = set(draws.groups(np.arange(len(draws.distributions))).tolist())
    return sorted(group for group in groups if isinstance(draws.distributions[group], WholePeriods))


def _longest_hidden_duration(problem: Problem) -> int:
    is_hidden = duration_distributions(problem) != FIXED
    longest = int(problem.longest_duration[is_hidden].max(initial=0))
    return min(longest, problem.horizon)
