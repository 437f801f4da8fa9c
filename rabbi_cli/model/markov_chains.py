"""A Markov chain's stationary law, and how fast it gets there."""

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: A gap below this is rounding error in the norm.
_LEAST_GAP = 1e-13
#: A chain that hasn't mixed after this many doublings of its steps never does.
_MOST_DOUBLINGS = 44


def stationary_distribution(transition: Floats) -> Floats | None:
    """The chain's stationary law, if it has just one: if some state is reached from all."""
    states = len(transition)
    reach = (transition > 0) | np.eye(states, dtype=bool)
    for _ in range(states.bit_length()):
        reach = reach.astype(float) @ reach > 0
    recurrent = reach.all(axis=0)
    if not recurrent.any():
        return None
    flow = transition * (1 - np.eye(states))
    balance = (flow - np.diag(flow.sum(axis=1))).T
    balance[recurrent.argmax()] = 1
    law = np.maximum(np.linalg.solve(balance, np.eye(states)[recurrent.argmax()]), 0) * recurrent
    return law / law.sum()


def spectral_gap(transition: Floats, law: Floats) -> float:
    """1 − λ, where λ is the chain's norm on the functions in L²(π) that have mean 0."""
    root = np.sqrt(law[law > 0])
    centred = (transition - law)[np.ix_(law > 0, law > 0)]
    gap = 1 - float(np.linalg.norm(root[:, None] * centred / root, 2))
    return gap if gap > _LEAST_GAP else 0.0


def mixing_time(transition: Floats, law: Floats) -> float:
    """The fewest steps that bring every state within ¼ of π in total variation."""

    def mixed(power: Floats) -> bool:
        return bool(np.abs(power - law).sum(axis=1).max() / 2 <= 0.25 + NEGLIGIBLE)

    steps, power = 0, np.eye(len(law))
    if mixed(power):
        return 0
    leaps = [transition]
    while not mixed(leaps[-1]):
        if len(leaps) > _MOST_DOUBLINGS:
            return np.inf
        leaps.append(leaps[-1] @ leaps[-1])
    for exponent in reversed(range(len(leaps) - 1)):
        if not mixed(further := power @ leaps[exponent]):
            steps, power = steps + 2**exponent, further
    return steps + 1
