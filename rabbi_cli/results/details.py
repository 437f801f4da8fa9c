"""A cell's rows of types.csv and stock.csv."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rabbi_cli.model.arrays import Floats, Ints

#: The most rows of a cell in types.csv. The last then pools the rarest types.
_MOST_TYPES = 50
POOLED = "(other)"


def type_rows(
    names: Sequence[str], requests: Floats, served: Floats, reward: Floats
) -> dict[str, Any]:
    """In the problem's order. All policies face the same requests, so they pool the same types."""
    columns = {"requests": requests, "served": served, "reward": reward}
    if len(names) <= _MOST_TYPES:
        return {"type": names} | columns
    by_requests = np.argsort(-requests, kind="stable")
    kept, pooled = np.sort(by_requests[: _MOST_TYPES - 1]), by_requests[_MOST_TYPES - 1 :]
    labels, other = [names[type] for type in kept], POOLED
    while other in labels:
        other += "_"
    sums = {name: np.append(own[kept], own[pooled].sum()) for name, own in columns.items()}
    return {"type": [*labels, other]} | sums


def stock_rows(resources: Sequence[str], periods: Ints, stock: Floats) -> dict[str, Any]:
    """`stock` is [periods, d]."""
    return {
        "resource": [resource for resource in resources for _ in range(len(periods))],
        "period": np.tile(periods, len(resources)),
        "stock": stock.T.ravel(),
    }
