"""DJSW against the formulas of its paper, written period by period."""

import math

import numpy as np
import pytest

from rabbi_cli.model.requests import REJECT
from tests import helpers
from tests.helpers import (
    built,
    choices,
    dense_uses,
    plain_lp,
    requests_of,
    spec,
)

LONG = helpers.PACKING | {"horizon": 200, "capacity": [50, 60]}


def plain_djsw(problem, requests, epsilon, trace):
    """Each request's decision. A trace is played as the first half of a run twice as long."""
    uses = dense_uses(problem)
    w = problem.reward.max()
    shift = problem.horizon if trace else 0
    horizon = problem.horizon + shift
    capacity = 2 * problem.capacity if trace else problem.capacity
    arrivals = dict(trace) | {period + shift: type for period, type in requests}
    stages = round(-math.log2(epsilon))
    gamma = (uses / capacity).max()
    delta = epsilon / stages

    def alpha_of(length):
        spread = 4 * gamma * horizon * math.log(2 * len(capacity) / delta)
        return min(0.5, math.sqrt(spread / length))

    def estimated_optimum(start, stop):
        seen = np.bincount([j for t, j in arrivals.items() if start <= t < stop], minlength=3)
        length = stop - start
        y, _ = plain_lp(problem, capacity * length / horizon, seen)
        return horizon / length * (y @ problem.reward) / (1 + alpha_of(length))

    stock = problem.capacity
    accepted = {}
    previous_first = 0
    for stage in range(stages):
        first = int(epsilon * 2**stage * horizon)
        stop = int(epsilon * 2 ** (stage + 1) * horizon)
        length = stop - first
        z = estimated_optimum(previous_first, first)
        previous_first = first

        alpha = alpha_of(length)
        beta = min(0.5, math.sqrt(2 * w * horizon * math.log(2 / delta) / (length * z)))
        kx = alpha / (gamma * horizon)
        ky = beta * z / (w * horizon)
        phi = alpha / (gamma * capacity) * (1 + kx) ** (length - 1)
        phi /= (1 + alpha) ** ((1 + alpha) * length / (gamma * horizon))
        phi0 = beta / w * (1 - ky) ** (length - 1)
        phi0 /= (1 - beta) ** ((1 - beta) * length * z / (w * horizon))
        for period in range(max(first, shift), stop):
            j = arrivals.get(period)
            use = 0
            reward = 0
            fits = j is not None and (uses[j] <= stock).all()
            if fits and uses[j] @ phi <= problem.reward[j] * phi0:
                accepted[period - shift] = j
                use = uses[j]
                reward = problem.reward[j]
            stock = stock - use
            phi *= (1 + alpha) ** (use / (gamma * capacity)) / (1 + kx)
            phi0 *= (1 - beta) ** (reward / w) / (1 - ky)
    return [accepted.get(period, REJECT) for period, _ in requests]


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.parametrize("epsilon", [1 / 2, 1 / 16])
def test_djsw_decides_as_its_formulas(epsilon, history):
    setting, policy = built(spec(LONG, [{"kind": "djsw", "epsilon": epsilon, "history": history}]))
    for episode, made in enumerate(choices(setting, policy, range(3))):
        ((periods, types),) = setting.history([episode], 1).traces(0)
        trace = list(zip(periods, types, strict=True)) if history else []
        assert made == plain_djsw(setting.problem, requests_of(setting, episode), epsilon, trace)
