"""Possible futures, drawn from a demand."""

import numpy as np

from rabbi_cli.model.arrays import offsets
from rabbi_cli.model.history import Demand
from rabbi_cli.model.traces import Traces


def draw_scenarios(demand: Demand, count: int, poisson: bool, rng: np.random.Generator) -> Traces:
    """Traces with at most one request in a period or, for a log, with Poisson counts."""
    edges = np.append(0, np.cumsum(demand.rates))
    if poisson:
        sizes = rng.poisson(edges[-1], count)
        scenario = np.repeat(np.arange(count), sizes)
        points = rng.random(len(scenario)) * edges[-1]
        points = points[np.lexsort((points, scenario))]
    else:
        firsts = np.flatnonzero(np.diff(demand.periods, prepend=-1, append=2**62))
        points = edges[firsts[:-1]] + rng.random((count, len(firsts) - 1))
        came = points < edges[firsts[1:]]
        sizes, points = came.sum(axis=1), points[came]
    entry = np.searchsorted(edges[1:-1], points, side="right")
    return Traces(offsets(sizes), demand.periods[entry], demand.types[entry])
