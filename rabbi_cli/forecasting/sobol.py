"""Sobol points. SciPy has them too, but importing `scipy.stats` takes longer than many runs."""

import numpy as np

from rabbi_cli.support.arrays import Ints

#: For each dimension after the first, its primitive polynomial as bits and its first direction
#: numbers (Joe and Kuo 2008). In higher dimensions, some coordinates are too strongly correlated
#: when there are few points.
_DIMENSIONS = (
    (0b11, (1,)),
    (0b111, (1, 3)),
    (0b1011, (1, 3, 1)),
    (0b1101, (1, 1, 1)),
    (0b10011, (1, 1, 3, 3)),
    (0b11001, (1, 3, 5, 13)),
    (0b100101, (1, 1, 5, 5, 17)),
    (0b101001, (1, 1, 5, 5, 5)),
    (0b101111, (1, 1, 7, 11, 19)),
    (0b110111, (1, 1, 5, 1, 1)),
    (0b111011, (1, 1, 1, 3, 11)),
    (0b111101, (1, 3, 5, 5, 31)),
    (0b1000011, (1, 3, 3, 9, 7, 49)),
    (0b1011011, (1, 1, 1, 15, 21, 21)),
    (0b1100001, (1, 3, 1, 13, 27, 49)),
)
SOBOL_DIMENSIONS = 1 + len(_DIMENSIONS)


def sobol_points(dimensions: int, count: int) -> Ints:
    """[dimensions, count] the first points in Gray code order, times `count`, a power of two."""
    bits = count.bit_length() - 1
    numbers = [[1] * bits, *(_direction_numbers(mask, first, bits) for mask, first in _DIMENSIONS)]
    directions = np.array(numbers[:dimensions], np.int64) << np.arange(bits)[::-1]
    points = np.zeros((dimensions, 1), np.int64)
    for direction in directions.T:
        points = np.hstack([points, points[:, ::-1] ^ direction[:, None]])
    return points


def _direction_numbers(polynomial: int, first: tuple[int, ...], count: int) -> list[int]:
    numbers, degree = list(first), len(first)
    while len(numbers) < count:
        following = numbers[-degree]
        for back in range(1, degree + 1):
            following ^= (polynomial >> (degree - back) & 1) * numbers[-back] << back
        numbers.append(following)
    return numbers[:count]
