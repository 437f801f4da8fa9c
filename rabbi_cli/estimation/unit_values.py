"""The value of a free unit of reusable stock (Rusmevichientong, Sumida, Topaloglu 2020)."""

import numpy as np

from rabbi_cli.estimation.forecast import MAX_TABLE
from rabbi_cli.estimation.kernels.arguments import OptionArrays, UnitValues
from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.demand import Demand
from rabbi_cli.model.distributions import WholePeriods
from rabbi_cli.model.draws import FIXED
from rabbi_cli.model.problem import Problem

#: Under a model's expectation, requests with their own values enter with this many for each.
ENTRIES_PER_REQUEST = 64
#: The most terms in the sums over hidden durations, which take a few seconds.
_MAX_TERMS = 10**10


def hidden_index(problem: Problem) -> Ints:
    """[m] each option's index among the distinct distributions of durations, or FIXED."""
    if problem.draws is None:
        return np.full(len(problem.reward), FIXED)
    groups = problem.draws.groups(problem.draws.duration)
    return np.where(groups == FIXED, FIXED, np.searchsorted(_distributions(problem), groups))


def _distributions(problem: Problem) -> list[int]:
    """Those of any durations. A problem has the same ones as each that is made from it."""
    if (draws := problem.draws) is None:
        return []
    groups = set(draws.groups(np.arange(len(draws.distributions))).tolist())
    return sorted(group for group in groups if isinstance(draws.distributions[group], WholePeriods))


def unit_values(problem: Problem, demand: Demand, theta: float) -> UnitValues:
    """v_i(t) = v_i(t+1) + (θ/C_i)·Σ h_j(t)·g⁺, over the j whose best option uses i.

    A unit that is taken for a hidden duration D is worth E v_i(t + D). That is what their recursion
    gives, in which a unit that has been out for l periods returns at the hazard rate of l.
    """
    from rabbi_cli.estimation.kernels.reusable import fill_unit_values

    chances, shape = _chances(problem), (problem.horizon + 1, len(problem.capacity))
    values = UnitValues(np.zeros(shape), np.zeros((len(chances), *shape)), hidden_index(problem))
    fill_unit_values(values, theta, demand, OptionArrays.of(problem), problem.capacity, chances)
    return values


def unit_table_entries(problem: Problem) -> int:
    return (1 + len(_distributions(problem))) * (problem.horizon + 1) * len(problem.capacity)


def too_many_terms(problem: Problem) -> str | None:
    """Why the values for a problem's hidden durations would take too long, if they would."""
    entries = unit_table_entries(problem) * problem.hidden_durations
    if entries > MAX_TABLE or entries * _longest(problem) > _MAX_TERMS:
        return "its tables for the hidden durations would be too large"
    return None


def _chances(problem: Problem) -> Floats:
    """[k, L] the chance that each hidden duration is 1, 2, … L periods."""
    if problem.draws is None or not (distributions := _distributions(problem)):
        return np.zeros((0, 0))
    periods = np.arange(_longest(problem) + 1)
    survival = problem.draws.survival(np.array(distributions)[:, None], periods, periods)
    return survival[:, :-1] - survival[:, 1:]


def _longest(problem: Problem) -> int:
    longest = problem.longest_duration[hidden_index(problem) != FIXED]
    return min(int(longest.max(initial=0)), problem.horizon)
