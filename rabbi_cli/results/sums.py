"""Large arrays of which only the sum over episodes is needed, such as the stock in each period.

A large run can't keep them for each episode, so a task then keeps their sums. Those have about
twice the digits of a float, so that a total doesn't depend on how the episodes were cut into tasks.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.model.arrays import Floats

Arrays = dict[str, NDArray[Any]]
#: A job keeps up to this many numbers by episode, so that a small run with fewer episodes than
#: before plays none again.
_MOST_BY_EPISODE = 2**15
#: The leading bits of a term that are summed exactly. That holds for up to 2²¹ terms.
_EXACT_BITS = 32
_SUMMED = "sum_of_"


def compacted(arrays: Arrays, episodes: range) -> Arrays:
    """Arrays with an entry for each of these episodes, or their sums if the job is large."""
    width = sum(array[0].size for array in arrays.values())
    if max(-episodes.start, episodes.stop) * width <= _MOST_BY_EPISODE:
        return arrays
    return {_SUMMED + name: _sum_in_two_parts(array) for name, array in arrays.items()}


def is_summed(arrays: Arrays) -> bool:
    return any(name.startswith(_SUMMED) for name in arrays)


def terms(arrays: Arrays, name: str, rows: slice) -> Floats:
    """What a task adds to a total. One that is summed must be wanted as a whole."""
    return arrays[name][rows] if name in arrays else arrays[_SUMMED + name]


def total(parts: Sequence[Floats]) -> Floats:
    return _sum_in_two_parts(np.concatenate(parts)).sum(axis=0)


def _sum_in_two_parts(values: Floats) -> Floats:
    """The exact sum of the rows' leading bits and, unless that is all, the sum of the rest."""
    if values.dtype.kind == "i":
        return values.sum(axis=0, keepdims=True).astype(float)
    # Adding a large number and taking it off again rounds to that number's last bit.
    large = np.ldexp(1.5, np.frexp(np.abs(values).max(axis=0))[1] + 52 - _EXACT_BITS)
    leading = values + large
    leading -= large
    return np.array([leading.sum(axis=0), (values - leading).sum(axis=0)])
