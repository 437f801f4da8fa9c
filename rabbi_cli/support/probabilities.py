"""Check and normalise the probabilities that a user gives."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, Tag

from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import SpecError, under_keys
from rabbi_cli.support.fields import Amount, OneListOrMapping, check_length, in_order, shapes
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: How far the sum may be from 1, since users round their probabilities.
_SUM_TOLERANCE = 0.01 + NEGLIGIBLE

#: One period's probabilities or rates: a number for each type, or one that applies to all of them.
TypeRow = Annotated[
    OneListOrMapping[Amount],
    shapes("<one>", "<list>", "<map>", expected="a number, or one for each type"),
]
#: Several such rows, or one number that applies to every type in every row.
TypeRows = Annotated[
    Annotated[Amount, Tag("<one>")] | Annotated[list[TypeRow], Field(min_length=1), Tag("<list>")],
    shapes("<one>", "<list>", expected="a number, or a list of rows"),
]
GivenRow = float | Sequence[float] | Mapping[str, float]


def type_row(given: GivenRow, types: Sequence[str], *keys: str | int) -> Floats:
    """[n] each type's number in a `TypeRow`. A type that a mapping omits gets 0."""
    if isinstance(given, Sequence | Mapping):
        return np.array(in_order(given, types, "type", *keys, default=0.0))
    return np.full(len(types), given)


def type_probabilities(given: GivenRow, types: Sequence[str], *keys: str | int) -> Floats:
    """Each type's probability in one period. Any remainder is the probability of no request."""
    probabilities = type_row(given, types, *keys)
    total = probabilities.sum()
    if total > 1 + _SUM_TOLERANCE:
        cause = f"the probabilities sum to {total:.6g}, which is more than 1"
        if isinstance(given, float):
            cause += f", since one number applies to each of the {len(types):,} types"
        raise SpecError(cause, *keys)
    return probabilities / max(1.0, total)


def probability_rows(rows: float | Sequence[GivenRow], types: Sequence[str]) -> Floats:
    """[rows, n] the key `probabilities`, where it holds `TypeRows`. One number gives one row."""
    with under_keys("probabilities"):
        if not isinstance(rows, Sequence):
            return np.array([type_probabilities(rows, types)])
        return np.array([type_probabilities(row, types, index) for index, row in enumerate(rows)])


def distribution(given: Sequence[float], size: int, what: str, *keys: str | int) -> Floats:
    """Check that the probabilities sum to 1, and normalise them."""
    check_length(given, size, what, *keys)
    probabilities = np.array(given)
    total = probabilities.sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise SpecError(f"the probabilities sum to {total:.6g}, but must sum to 1", *keys)
    return probabilities / total
