"""A Markov chain's stationary distribution, and how fast the chain converges to it."""

import numpy as np

from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: A gap below this is rounding error in the norm.
_MIN_GAP = 1e-13
#: A chain that hasn't mixed after this many doublings of its steps is assumed never to mix.
_MAX_DOUBLINGS = 44


def stationary_distribution(transition: Floats) -> Floats | None:
    """The stationary distribution, or None if it isn't unique.

    It is unique if some state can be reached from every state.
    """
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
    stationary = (
        np.maximum(np.linalg.solve(balance, np.eye(states)[recurrent.argmax()]), 0) * recurrent
    )
    return stationary / stationary.sum()


def spectral_gap(transition: Floats, stationary: Floats) -> float:
    """1 − λ, where λ is the chain's norm on the functions in L²(π) that have mean 0."""
    root = np.sqrt(stationary[stationary > 0])
    centred = (transition - stationary)[np.ix_(stationary > 0, stationary > 0)]
    gap = 1 - float(np.linalg.norm(root[:, None] * centred / root, 2))
    return gap if gap > _MIN_GAP else 0.0


def mixing_time(transition: Floats, stationary: Floats) -> float:
    """The fewest steps that bring every state within ¼ of π in total variation."""

    def mixed(power: Floats) -> bool:
        return bool(np.abs(power - stationary).sum(axis=1).max() / 2 <= 0.25 + NEGLIGIBLE)

    steps, power = 0, np.eye(len(stationary))
    if mixed(power):
        return 0
    squarings = [transition]
    while not mixed(squarings[-1]):
        if len(squarings) > _MAX_DOUBLINGS:
            return np.inf
        squarings.append(squarings[-1] @ squarings[-1])
    for exponent in reversed(range(len(squarings) - 1)):
        if not mixed(further := power @ squarings[exponent]):
            steps, power = steps + 2**exponent, further
    return steps + 1
