"""Random reusable matching problems, for `reusable.yaml`."""

import numpy as np

RESOURCES, TYPES, HORIZON = 4, 6, 200


def make(rng: np.random.Generator, units: int, load: float) -> dict[str, object]:
    """Draw a problem with `units` units in total, whose mean demand is `load` times that."""
    rewards = rng.integers(1, 11, (TYPES, RESOURCES))
    allowed = rng.random((TYPES, RESOURCES)) < 0.75
    allowed[np.arange(TYPES), rng.integers(RESOURCES, size=TYPES)] = True
    chances = rng.dirichlet(np.full(TYPES, 4))
    lengths = rng.uniform(0.5, 1.5, TYPES)
    # One request arrives per period, so the mean duration equals the mean demand for units.
    durations = np.maximum(np.rint(lengths / (chances @ lengths) * load * units), 1)
    return {
        "problem": {
            "kind": "matching",
            "horizon": HORIZON,
            "capacity": [units // RESOURCES] * RESOURCES,
            "rewards": rewards * allowed,
            "durations": durations,
        },
        "arrivals": {"kind": "iid", "probabilities": chances},
    }
