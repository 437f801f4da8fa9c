"""Random numbers that are a function of (seed, scale, episode, role, position) and nothing else."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rabbi_cli.support.arrays import Floats, Ints

Bits = NDArray[np.uint64]
#: SplitMix64's increment, which is 2^64 divided by the golden ratio.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


class Role(IntEnum):
    """What random numbers are for. Each purpose has its own streams, so none affects another."""

    #: An episode's requests.
    ONLINE = 0
    #: The requests of its traces.
    HISTORY = 1
    #: What a policy can't see, such as a probed value or a customer's preferences.
    HIDDEN = 2
    #: A policy's own random choices.
    POLICY = 3
    #: A generated instance.
    INSTANCE = 4
    #: The random values of an episode's requests.
    VALUES = 5
    #: The random values of the requests in its traces.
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
    """Return 64 random bits for each key and position."""
    if isinstance(position, int):
        return _mix(keys + _cached_position_bits(position))
    return _mix(keys + _position_bits(position))


def _position_bits(position: ArrayLike) -> Bits:
    steps = np.atleast_1d(position).astype(np.uint64) + np.uint64(1)
    return _mix(steps * _INCREMENT)


_cached_position_bits = lru_cache(_position_bits)


@dataclass(frozen=True)
class Streams:
    """One stream for each key. Draws are stateless, so batching and order can't change them."""

    keys: Bits

    @classmethod
    def of(cls, seed: int, scale: int, episodes: ArrayLike, role: Role) -> "Streams":
        """Return each episode's stream for one purpose."""
        return _of_scale(seed, scale).child(episodes).child(role)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, which: Ints | slice) -> "Streams":
        return Streams(self.keys[which])

    def child(self, name: ArrayLike) -> "Streams":
        """Return an independent stream for each stream, named by one integer or by one for each."""
        # Inverting the keys keeps a child's key apart from its parent's own numbers.
        return Streams(_derive(~self.keys, name))

    def children(self, count: int) -> "Streams":
        """The first `count` children of the first stream, then of the second, and so on."""
        return Streams(_derive(~self.keys[:, None], np.arange(count)).ravel())

    def at(self, position: ArrayLike) -> Floats:
        """Each stream's uniform number in [0, 1) at its position."""
        # A float holds 53 of the 64 bits.
        return (_derive(self.keys, position) >> np.uint64(11)) * 2.0**-53

    def open_uniform(self, positions: Ints) -> Floats:
        """Each stream's uniform numbers at its positions [streams, ...], none of them 0."""
        other_axes = (1,) * (positions.ndim - 1)
        keys = self.keys.reshape(-1, *other_axes)
        # With only 52 bits, the middle of each interval is a float too.
        return ((_derive(keys, positions) >> np.uint64(12)) + 0.5) * 2.0**-52

    def block(self, positions: range) -> Floats:
        """[streams, positions] uniform numbers."""
        return Streams(self.keys[:, None]).at(np.arange(positions.start, positions.stop))

    def generator(self, stream: int) -> np.random.Generator:
        """Return a new NumPy generator that is seeded by one of the streams."""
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
    columns = probabilities.shape[1]
    # Each row of edges is padded to a power of two, so that every search takes the same steps.
    width = 2 ** columns.bit_length()
    edges = np.full((len(probabilities), width), np.inf)
    np.cumsum(probabilities, axis=1, out=edges[:, :columns])
    flat_edges = edges.ravel()

    row_starts = width * rows
    position = np.zeros(uniform.shape, np.int64) + row_starts
    step = width // 2
    while step:
        is_beyond = flat_edges[step - 1 :].take(position) <= uniform
        # This is the inner loop of every draw, and multiplying is faster than `where`.
        position += step * is_beyond
        step //= 2
    position -= row_starts
    return position
