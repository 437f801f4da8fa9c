"""Random numbers that are a function of (seed, scale, episode, role, position) and nothing else."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rabbi_cli.support.arrays import Floats, Ints

Bits = NDArray[np.uint64]


class Role(IntEnum):
    ONLINE = 0
    HISTORY = 1
    HIDDEN = 2
    POLICY = 3
    INSTANCE = 4
    #: The random values of an episode's requests, and of the requests in its traces.
    VALUES = 5
    PAST_VALUES = 6
    #: The calls of a user's function that belong to no episode.
    FUNCTION = 7


def _mix(bits: Bits) -> Bits:
    """The SplitMix64 finaliser (Steele, Lea, Flood 2014), in place."""
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return bits


def _derive(keys: Bits, position: ArrayLike) -> Bits:
    return _mix(keys + (_one_step(position) if isinstance(position, int) else _steps(position)))


def _steps(position: ArrayLike) -> Bits:
    steps = np.atleast_1d(position).astype(np.uint64) + np.uint64(1)
    return _mix(steps * np.uint64(0x9E3779B97F4A7C15))


_one_step = lru_cache(_steps)


@dataclass(frozen=True)
class Streams:
    """One stream for each key. Draws are stateless, so batching and order can't change them."""

    keys: Bits

    @classmethod
    def of(cls, seed: int, scale: int, episodes: ArrayLike, role: Role) -> "Streams":
        return _of_scale(seed, scale).child(episodes).child(role)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: Ints | slice) -> "Streams":
        return Streams(self.keys[which])

    def child(self, name: ArrayLike) -> "Streams":
        return Streams(_derive(~self.keys, name))

    def children(self, count: int) -> "Streams":
        """The first `count` children of the first stream, then of the second, and so on."""
        return Streams(_derive(~self.keys[:, None], np.arange(count)).ravel())

    def at(self, position: ArrayLike) -> Floats:
        """Each stream's uniform number in [0, 1) at its position."""
        return (_derive(self.keys, position) >> np.uint64(11)) * 2.0**-53

    def open_uniform(self, positions: Ints) -> Floats:
        """Each stream's uniform numbers at its positions [streams, ...], none of them 0."""
        keys = self.keys.reshape(-1, *[1] * (positions.ndim - 1))
        return ((_derive(keys, positions) >> np.uint64(12)) + 0.5) * 2.0**-52

    def block(self, positions: range) -> Floats:
        """[streams, positions] uniform numbers."""
        return Streams(self.keys[:, None]).at(np.arange(positions.start, positions.stop))

    def generator(self, stream: int) -> np.random.Generator:
        return np.random.default_rng(int(self.keys[stream]))


@lru_cache
def _of_scale(seed: int, scale: int) -> Streams:
    return Streams(np.zeros(1, np.uint64)).child(seed).child(scale)


def jitter(index: ArrayLike, family: int = 0) -> Floats:
    """A fixed pseudo-random number in [0, 1) for each index: it breaks ties in an LP."""
    return Streams(np.array([family], np.uint64)).at(index)


def pick(probabilities: Floats, rows: Ints, uniform: Floats) -> Ints:
    """For each uniform number, draw a column according to the probabilities in its row.

    If a row sums to less than 1, the remainder selects the index after the last column. One
    vectorised binary search handles all the numbers.
    """
    width = 1 << probabilities.shape[1].bit_length()
    edges = np.full((len(probabilities), width), np.inf)
    np.cumsum(probabilities, axis=1, out=edges[:, : probabilities.shape[1]])
    position, step = np.zeros(uniform.shape, np.int64) + width * rows, width
    while step := step // 2:
        position += step * (edges.ravel()[step - 1 :].take(position) <= uniform)
    return position & (width - 1)
