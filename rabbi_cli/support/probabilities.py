"""Check and normalise the probabilities that a user gives."""

from collections.abc import Mapping, Sequence

import numpy as np

from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import SpecError, under_keys
from rabbi_cli.support.fields import check_length, in_order
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: How far the sum may be from 1, since users round their probabilities.
_SUM_TOLERANCE = 0.01 + NEGLIGIBLE


def type_probabilities(
    given: Sequence[float] | Mapping[str, float], types: Sequence[str], *keys: str | int
) -> Floats:
    """Each type's probability in one period. Any remainder is the probability of no request."""
    probabilities = np.array(in_order(given, types, "type", *keys, default=0.0))
    total = probabilities.sum()
    if total > 1 + _SUM_TOLERANCE:
        raise SpecError(f"the probabilities sum to {total:.6g}, which is more than 1", *keys)
    return probabilities / max(1.0, total)


def probability_rows(
    rows: Sequence[Sequence[float] | Mapping[str, float]], types: Sequence[str]
) -> Floats:
    """[rows, n] the key `probabilities`, where it has several rows of `type_probabilities`."""
    with under_keys("probabilities"):
        return np.array([type_probabilities(row, types, index) for index, row in enumerate(rows)])


def distribution(given: Sequence[float], size: int, what: str, *keys: str | int) -> Floats:
    """Check that the probabilities sum to 1, and normalise them."""
    check_length(given, size, what, *keys)
    probabilities = np.array(given)
    total = probabilities.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise SpecError(f"the probabilities sum to {total:.6g}, but must sum to 1", *keys)
    return probabilities / total
