"""The groups of arrays that kernels take."""

from typing import NamedTuple

from rabbi_cli.model.arrays import Floats, Ints
from rabbi_cli.model.problem import Problem


class OptionArrays(NamedTuple):
    """As in `Problem`."""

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
    first_step: Ints  #: of each period
    expected: Floats  #: the requests in each period


class StepDemand(NamedTuple):
    """Step s expects lengths[s]·rates[rows[s], a] requests of the type types[a]."""

    rows: Ints
    lengths: Floats
    rates: Floats
    types: Ints
    strides: Ints  #: each type is visited once in this many steps


class Claims(NamedTuple):
    """A claim is an amount of a resource. Options that make the same one share its arithmetic."""

    first_option: Ints
    reward: Floats
    of_option: Ints  #: [m, q] each option's claims, padded with −1
    resources: Ints  #: each claim's resource
    sizes: Ints  #: and its amount
