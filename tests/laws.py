"""Distributions as a spec gives them, each beside SciPy's, and a problem to draw them in."""

import numpy as np
from scipy import stats

from tests.helpers import built, spec

ONE_TYPE = {"kind": "iid", "probabilities": [1]}
HORIZON = 500
LAWS = [
    ({"uniform": [-1, 3]}, stats.uniform(-1, 4)),
    ({"normal": [1, 2]}, stats.norm(1, 2)),
    ({"lognormal": [0.5, 0.8]}, stats.lognorm(0.8, scale=np.exp(0.5))),
    ({"exponential": 3}, stats.expon(scale=3)),
    ({"geometric": 4}, stats.geom(0.25)),
    (
        {"values": [5, -1, 2, 9], "chances": [0.2, 0.3, 0.5, 0]},
        stats.rv_discrete(values=([5, -1, 2], [0.2, 0.3, 0.5])),
    ),
]


def setting_of(**keys):
    """A packing problem with one type, which arrives in every period."""
    problem = {"kind": "packing", "horizon": HORIZON, "capacity": [1]}
    setting, _ = built(spec(problem | {"rewards": [1], "uses": [[1]]} | keys, arrivals=ONE_TYPE))
    return setting
