"""The optimum of a large matching whose rewards are all equal, as a maximum flow.

Such an LP has so many ties that the simplex method takes hundreds of times as long.
"""

import math

import numpy as np
from scipy import sparse

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.units import common_divisor
from rabbi_cli.support.arrays import Floats

#: With up to this many options, any solver is quick.
_FEW_OPTIONS = 1_000
#: SciPy counts a flow in 32 bits.
_MAX_FLOW = 2**31 - 1


def suits_max_flow(problem: Problem) -> bool:
    """Whether there are many options, and each earns the same for one unit of one resource."""
    if len(problem.reward) <= _FEW_OPTIONS or not problem.dynamics.certain:
        return False
    has_whole_capacities = not (problem.capacity % 1).any()
    has_equal_rewards = (problem.reward == problem.max_reward).all()
    return bool(problem.is_matching and has_whole_capacities and has_equal_rewards)


def max_flow_value(problem: Problem, demand: Floats) -> float:
    """Return the LP's value for a demand [n], or NaN if no unit makes all the numbers whole."""
    # This takes long to import, and few problems need it.
    from scipy.sparse.csgraph import maximum_flow

    total = demand.sum()
    unit = common_divisor(np.union1d(demand[demand > 0], [1]))
    if math.isnan(unit) or total / unit > _MAX_FLOW:
        return math.nan
    requests = np.rint(demand / unit)
    stock = np.minimum(np.rint(problem.capacity / unit), requests.sum())

    # The flow runs from a source to the types, along the options to the resources, and to a sink.
    type_nodes = np.arange(len(requests))
    resource_nodes = len(requests) + np.arange(len(stock))
    source = len(requests) + len(stock)
    sink = source + 1
    option_resources = resource_nodes[problem.resource_index[:, 0]]
    tails = np.concatenate([np.full_like(type_nodes, source), problem.option_type, resource_nodes])
    heads = np.concatenate([type_nodes, option_resources, np.full_like(resource_nodes, sink)])
    limits = np.concatenate([requests, requests[problem.option_type], stock])
    network = sparse.csr_array((limits, (tails, heads)), shape=(sink + 1, sink + 1))
    # A type may have several options on one resource, whose limits were summed.
    network.data = np.minimum(network.data, _MAX_FLOW).astype(np.int32)
    served = maximum_flow(network, source, sink).flow_value * unit
    return float(served * problem.max_reward)
