"""Array types, and indexing for rows of unequal length."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def spans(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every index of the ranges starts[i]:stops[i], as (i, index)."""
    lengths = stops - starts
    span = np.repeat(np.arange(len(starts)), lengths)
    return span, np.arange(len(span)) + (stops - np.cumsum(lengths))[span]


def offsets(lengths: Ints | list[int]) -> Ints:
    """Where rows of these lengths start when laid end to end, and where the last one stops."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    """[size] the sum of the values at each index."""
    return np.bincount(index.ravel(), values.ravel(), size).astype(float, copy=False)
