"""The value of a free unit of reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

import numpy as np

from rabbi_cli.forecasting.demand import Demand
from rabbi_cli.forecasting.forecast import MAX_TABLE
from rabbi_cli.model.distributions import FIXED, WholePeriods
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.kernel_arguments import OptionArrays, UnitValues
from rabbi_cli.support.arrays import Floats, Ints

#: With per-request values, a model's expected demand is represented by this many sampled requests
#: for each expected request.
ADP_ENTRIES_PER_REQUEST = 64
#: The maximum number of terms in the sums over hidden durations. This many take a few seconds.
_MAX_TERMS = 10**10


def hidden_index(problem: Problem) -> Ints:
    """[m] each option's index among the distinct distributions of durations, or FIXED."""
    if problem.draws is None:
        return np.full(len(problem.reward), FIXED)
    groups = problem.draws.groups(problem.draws.duration)
    return np.where(groups == FIXED, FIXED, np.searchsorted(_distributions(problem), groups))


def _distributions(problem: Problem) -> list[int]:
    """Return the indices of the duration distributions, which all derived problems share."""
    if (draws := problem.draws) is None:
        return []
    groups = set(draws.groups(np.arange(len(draws.distributions))).tolist())
    return sorted(group for group in groups if isinstance(draws.distributions[group], WholePeriods))


def unit_values(problem: Problem, demand: Demand, theta: float) -> UnitValues:
    """v_i(t) = v_i(t+1) + (θ/C_i)·Σ h_j(t)·g⁺, over the j whose best option uses i.

    A unit that is taken for a hidden duration D is worth E v_i(t + D). This agrees with the
    authors' recursion, in which a unit that has been in use for l periods is returned at the hazard
    rate for l.
    """
    from rabbi_cli.policies.adp.recursions import fill_unit_values

    probabilities, shape = (
        _duration_probabilities(problem),
        (problem.horizon + 1, len(problem.capacity)),
    )
    values = UnitValues(
        np.zeros(shape), np.zeros((len(probabilities), *shape)), hidden_index(problem)
    )
    fill_unit_values(
        values, theta, demand, OptionArrays.of(problem), problem.capacity, probabilities
    )
    return values


def unit_table_entries(problem: Problem) -> int:
    return (1 + len(_distributions(problem))) * (problem.horizon + 1) * len(problem.capacity)


def table_skip_reason(problem: Problem) -> str | None:
    """Return a skip reason if computing the values for hidden durations would take too long."""
    entries = unit_table_entries(problem) * problem.hidden_durations
    if entries > MAX_TABLE or entries * _longest(problem) > _MAX_TERMS:
        return "its tables for the hidden durations would be too large"
    return None


def _duration_probabilities(problem: Problem) -> Floats:
    """[k, L] the probability that each hidden duration is 1, 2, … L periods."""
    if problem.draws is None or not (distributions := _distributions(problem)):
        return np.zeros((0, 0))
    periods = np.arange(_longest(problem) + 1)
    survival = problem.draws.survival(np.array(distributions)[:, None], periods, periods)
    return survival[:, :-1] - survival[:, 1:]


def _longest(problem: Problem) -> int:
    longest = problem.longest_duration[hidden_index(problem) != FIXED]
    return min(int(longest.max(initial=0)), problem.horizon)
