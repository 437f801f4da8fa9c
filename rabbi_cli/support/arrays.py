"""Array types, and small operations that NumPy lacks."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.support.tolerances import TINY

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

#: Named arrays, such as the results of a batch of episodes.
Arrays = dict[str, NDArray[Any]]
Record = TypeVar("Record", bound="DataclassInstance")
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
#: The batch indices, or the warm start ids, of a batch with one episode.
BATCH_OF_ONE = np.zeros(1, np.int64)
#: Modulo 1, the multiples of this number are spread evenly over [0, 1).
GOLDEN_RATIO = (5**0.5 - 1) / 2
#: This many numbers fit in the processor's cache.
_BLOCK_ENTRIES = 2**15


def spans(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Return every index of the ranges starts[i]:stops[i], as two arrays: i, and the index."""
    lengths = stops - starts
    span = np.repeat(np.arange(len(starts)), lengths)
    # How far each range's indices are from their positions in the result.
    shifts = stops - np.cumsum(lengths)
    return span, np.arange(len(span)) + shifts[span]


def offsets(lengths: Ints | Bools | list[int]) -> Ints:
    """The start of each row when rows of these lengths are concatenated, and then the total."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def row_blocks(rows: int, width: float, entries: int = _BLOCK_ENTRIES) -> Iterator[slice]:
    """Split a table's rows into slices of so many entries, which fit in the processor's cache."""
    size = max(1, int(entries / max(width, 1)))
    return (slice(first, min(first + size, rows)) for first in range(0, rows, size))


def differs_from_previous(values: NDArray[Any]) -> Bools:
    """Mark the first of each run of equal values."""
    differs = np.ones(len(values), bool)
    differs[1:] = values[1:] != values[:-1]
    return differs


def group_numbers(columns: Sequence[NDArray[Any]]) -> Ints:
    """Number the distinct rows of some columns from 0, and return each row's number."""
    order = np.lexsort(columns)
    begins_group = np.zeros(len(order), bool)
    for column in columns:
        begins_group |= differs_from_previous(column[order])
    group = np.empty(len(order), np.int64)
    group[order] = begins_group.cumsum() - 1
    return group


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    """[size] the sum of the values at each index."""
    return np.bincount(index.ravel(), values.ravel(), size).astype(float, copy=False)


def sums_in_rows(index: Ints, values: Floats, width: int) -> Floats:
    """[B, width] for each of B rows, the sum of its values at each index."""
    rows = len(values)
    row_starts = np.arange(0, rows * width, width)
    return sums_by(index + row_starts[:, None], values, rows * width).reshape(rows, width)


def row_sums(values: Floats) -> Floats:
    """[..., 1] the sums along the last axis. `sum` is several times slower if that is short."""
    return np.einsum("...i->...", values)[..., None]


def normalised(weights: Floats) -> Floats:
    """The weights as shares of their sum along the last axis. A row of zeros stays so."""
    return weights * (1 / np.maximum(row_sums(weights), TINY))


def scatter(index: Ints, values: Floats, size: int) -> Floats:
    """[..., size] an array with the values [..., q] at their distinct indices, and 0 elsewhere."""
    dense = np.zeros((*values.shape[:-1], size))
    np.put_along_axis(dense, index, values, axis=-1)
    return dense


def widened(array: NDArray[Any], size: int) -> NDArray[Any]:
    """The array with zeros added along its last axis, up to this size."""
    wide = np.zeros((*array.shape[:-1], size), array.dtype)
    wide[..., : array.shape[-1]] = array
    return wide


def padded(rows: Sequence[NDArray[Any]], padding: int = 0, min_width: int = 1) -> NDArray[Any]:
    """Pad rows of different lengths into a table with at least `min_width` columns."""
    width = max(min_width, *map(len, rows))
    table = np.full((len(rows), width), padding, rows[0].dtype)
    for row, values in zip(table, rows, strict=True):
        row[: len(values)] = values
    return table


def in_rows(table: NDArray[Any], index: Ints) -> NDArray[Any]:
    """[B, ...] the given entries of each of B rows. Indexing by row and column is much slower."""
    row_starts = np.arange(0, table.size, table[0].size)
    other_axes = (1,) * (index.ndim - 1)
    return table.take(index + row_starts.reshape(-1, *other_axes))


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view through which the array can't be changed."""
    view = array.view()
    view.setflags(write=False)
    return view


def with_read_only_arrays(record: Record) -> Record:
    """A copy of a dataclass whose arrays are read-only views."""
    parts = [getattr(record, name) for name in _field_names(type(record))]
    for index, part in enumerate(parts):
        # This runs at every request of a user's policy, so it doesn't call `read_only`.
        if type(part) is np.ndarray:
            view = part.view()
            view.setflags(write=False)
            parts[index] = view
    return type(record)(*parts)


@cache
def _field_names(cls: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(cls))
