"""A cell's rows of types.csv and stock.csv."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints

#: The maximum number of rows for a cell in types.csv. With more types than this, the last row pools
#: the rarest ones.
_MAX_TYPES = 50
POOLED = "(other)"


def type_rows(
    names: Sequence[str], requests: Floats, served: Floats, reward: Floats
) -> dict[str, Any]:
    """Return a cell's rows of types.csv, in the problem's order.

    All policies see the same requests, so the same types are pooled for each.
    """
    columns = {"requests": requests, "served": served, "reward": reward}
    if len(names) <= _MAX_TYPES:
        return {"type": names} | columns
    by_requests = np.argsort(-requests, kind="stable")
    kept, pooled = np.sort(by_requests[: _MAX_TYPES - 1]), by_requests[_MAX_TYPES - 1 :]
    labels, other = [names[type] for type in kept], POOLED
    while other in labels:
        other += "_"
    sums = {name: np.append(column[kept], column[pooled].sum()) for name, column in columns.items()}
    return {"type": [*labels, other]} | sums


def stock_rows(resources: Sequence[str], periods: Ints, stock: Floats) -> dict[str, Any]:
    """Return a cell's rows of stock.csv, from `stock` [periods, d]."""
    return {
        "resource": [resource for resource in resources for _ in range(len(periods))],
        "period": np.tile(periods, len(resources)),
        "stock": stock.T.ravel(),
    }
