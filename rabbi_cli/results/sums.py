"""Large arrays of which only the sum over episodes is needed, such as the stock in each period.

A large run can't store them for each episode, so each task stores their sums. The sums have about
twice the precision of a float, so a total doesn't depend on how the episodes were split into tasks.
"""

from collections.abc import Sequence

import numpy as np

from rabbi_cli.support.arrays import Arrays, Floats

#: A job stores up to this many numbers episode by episode, so that a small run can be repeated with
#: fewer episodes without simulating any again.
_MAX_BY_EPISODE = 2**15
#: The number of leading bits of each term that are summed exactly, for up to 2²¹ terms.
_EXACT_BITS = 32
_SUMMED = "sum_of_"


def compacted(arrays: Arrays, episodes: range) -> Arrays:
    """Return the arrays, which have an entry per episode, or only their sums for a large job."""
    width = sum(array[0].size for array in arrays.values())
    if max(-episodes.start, episodes.stop) * width <= _MAX_BY_EPISODE:
        return arrays
    return {_SUMMED + name: _sum_in_two_parts(array) for name, array in arrays.items()}


def is_summed(arrays: Arrays) -> bool:
    return any(name.startswith(_SUMMED) for name in arrays)


def terms(arrays: Arrays, name: str, rows: slice) -> Floats:
    """Return a task's terms of a total. If the task stored only sums, `rows` must cover it all."""
    return arrays[name][rows] if name in arrays else arrays[_SUMMED + name]


def total(parts: Sequence[Floats]) -> Floats:
    return _sum_in_two_parts(np.concatenate(parts)).sum(axis=0)


def _sum_in_two_parts(values: Floats) -> Floats:
    """Return the exact sum of the rows' leading bits and, for floats, the sum of the rest."""
    if values.dtype.kind == "i":
        return values.sum(axis=0, keepdims=True).astype(float)
    # Adding a large number and subtracting it again rounds to that number's last bit.
    large = np.ldexp(1.5, np.frexp(np.abs(values).max(axis=0))[1] + 52 - _EXACT_BITS)
    leading = values + large
    leading -= large
    return np.array([leading.sum(axis=0), (values - leading).sum(axis=0)])
