"""The groups of arrays that kernels take."""

from typing import NamedTuple

from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints


class OptionArrays(NamedTuple):
    """The options' arrays, as in `Problem`."""

    first_option: Ints
    reward: Floats
    resource_index: Ints
    amounts: Floats
    duration: Ints

    @classmethod
    def of(cls, problem: Problem) -> "OptionArrays":
        return cls(*(getattr(problem, name) for name in cls._fields))


class Scenarios(NamedTuple):
    """Scenario s has the requests firsts[s]:stops[s]."""

    firsts: Ints
    stops: Ints
    periods: Ints
    types: Ints
    durations: Ints  #: [requests, p] if durations are hidden, and otherwise empty


class CurrentActions(NamedTuple):
    """The stock that each action on the current request would take, and for how long."""

    resource_index: Ints  #: [actions, q]
    amounts: Floats  #: [actions, q]
    durations: Ints  #: [actions, futures], or one column for all futures


class UnitValues(NamedTuple):
    """The value of a unit of each resource from each period on."""

    free: Floats  #: [T + 1, d]
    taken: Floats  #: [k, T + 1, d] the expected value if it is taken then, for hidden duration k
    hidden: Ints  #: [m] each option's k, or −1


class RewardRows(NamedTuple):
    """Window w has the rows first_row[w]:first_row[w + 1], sorted by the first option's reward."""

    types: Ints  #: each window's type
    first_row: Ints
    shares: Floats  #: each row's share of its window's requests
    rewards: Floats  #: [rows, p]
    tail_shares: Floats  #: the sum of the shares from each row to the end of its window
    tail_rewards: Floats  #: the same sum of the shares times the first option's rewards


class StateGrid(NamedTuple):
    """Every level of the stock, in C order."""

    shape: Ints  #: [d]
    strides: Ints  #: [d]
    amounts: Ints  #: [m, q] each option's amounts, in levels
    drops: Ints  #: [m] how far each option moves the state's index


class ResourceTables(NamedTuple):
    """The value of each resource at each level, from the period `since` on."""

    values: Floats  #: [steps + 1, levels], with the resources' levels side by side
    starts: Ints  #: [d + 1] where each resource's levels start
    since: int
    first_step: Ints  #: each period's first step
    expected: Floats  #: the expected number of requests in each period


class StepDemand(NamedTuple):
    """Step s expects lengths[s]·rates[rows[s], a] requests of the type types[a]."""

    rows: Ints
    lengths: Floats
    rates: Floats
    types: Ints
    strides: Ints  #: each type is visited once in this many steps


class Claims(NamedTuple):
    """A claim is an amount of a resource. Options with the same claim share its computations."""

    first_option: Ints
    reward: Floats
    of_option: Ints  #: [m, q] each option's claims, padded with −1
    resources: Ints  #: each claim's resource
    sizes: Ints  #: each claim's amount
    variance: Floats  #: [m] the variance of each option's reward
