"""Network revenue management instances in the format of Topaloglu (2009).

A file gives the number of periods, the legs, the itineraries, and then a line of probabilities for
each period. Every leg starts or ends at one hub.
"""

import math
from pathlib import Path

import numpy as np

from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.files import MEGABYTE, read_text
from rabbi_cli.support.probabilities import type_probabilities

#: The hub's number among the airports.
_HUB = 0
#: The size of the largest file that is read.
_MAX_BYTES = 200 * MEGABYTE
#: In a period's line, each itinerary has its origin, destination, class and probability.
_NUMBERS_PER_ITINERARY = 4


def read_airline(path: Path) -> tuple[Problem, Floats]:
    """Return the problem, and the probability of each type in each period as a [T, n] array.

    Legs are named `from-to` and itineraries `from-to-class`.
    """
    lines = _Lines(path)
    horizon = lines.count("periods")
    capacity = _read_legs(lines)
    types = _read_itineraries(lines, list(capacity))
    probabilities = [_read_probabilities(lines, period, list(types)) for period in range(horizon)]
    if lines.words():
        raise lines.error(f"the file continues after its {horizon} periods")
    return Problem.of(horizon, capacity, types), np.array(probabilities)


class _Lines:
    """Reads the lines that hold data, one at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._number = 0
        self._rest = enumerate(read_text(path, _MAX_BYTES).splitlines(), 1)

    def error(self, cause: str) -> InputError:
        """Return an error at the line that was read last."""
        return InputError(f"{self._path}:{self._number}: {cause}")

    def words(self) -> list[str]:
        """Return the next line's words, without brackets and comments, or none at the end."""
        for number, line in self._rest:
            self._number = number
            without_comment = line.partition("#")[0]
            words = without_comment.replace("[", " ").replace("]", " ").split()
            if words:
                return words
        return []

    def numbers(self, what: str, count: int) -> list[float]:
        """Read a line of `count` numbers. `what` describes them in an error."""
        words = self.words()
        if not words:
            raise self.error(f"the file ends where it should give {what}")
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            numbers = []
        if len(numbers) != count or not all(0 <= number < math.inf for number in numbers):
            found = " ".join(words)
            raise self.error(f"expected {what} with no negative number, found {found[:60]!r}")
        return numbers

    def count(self, what: str) -> int:
        """Read a line that says how many periods, legs or itineraries there are."""
        (number,) = self.numbers(f"the number of {what}", 1)
        if number < 1 or not number.is_integer():
            raise self.error(f"the number of {what} must be a whole number above 0")
        return int(number)


def _read_legs(lines: _Lines) -> dict[str, float]:
    """Return the seats of each leg, by its name."""
    capacity = {}
    for _ in range(lines.count("legs")):
        origin, destination, seats = lines.numbers("a leg (from, to, capacity)", 3)
        leg = _name(origin, destination)
        if leg in capacity:
            raise lines.error(f"the leg {leg} appears twice")
        capacity[leg] = seats
    return capacity


def _read_itineraries(lines: _Lines, legs: list[str]) -> dict[str, list[Option]]:
    """Return the one option of each itinerary, by its name."""
    resource_of = {leg: index for index, leg in enumerate(legs)}
    types = {}
    for _ in range(lines.count("itineraries")):
        origin, destination, cabin, fare = lines.numbers("an itinerary (from, to, class, fare)", 4)
        uses = {}
        for leg in _route(origin, destination):
            if leg not in resource_of:
                raise lines.error(f"the itinerary needs the leg {leg}, which isn't listed")
            uses[resource_of[leg]] = 1.0
        name = _name(origin, destination, cabin)
        if name in types:
            raise lines.error(f"the itinerary {name} appears twice")
        types[name] = [Option("accept", fare, uses)]
    return types


def _route(origin: float, destination: float) -> list[str]:
    """Return the legs from one airport to another, by way of the hub."""
    if _HUB in (origin, destination):
        return [_name(origin, destination)]
    return [_name(origin, _HUB), _name(_HUB, destination)]


def _read_probabilities(lines: _Lines, period: int, types: list[str]) -> list[float]:
    """Read one period's line, which may list the itineraries in any order."""
    what = f"period {period}, with `[ from to class ] probability` for each itinerary"
    stated_period, *entries = lines.numbers(what, 1 + _NUMBERS_PER_ITINERARY * len(types))
    given = {}
    for first in range(0, len(entries), _NUMBERS_PER_ITINERARY):
        origin, destination, cabin, probability = entries[first : first + _NUMBERS_PER_ITINERARY]
        given[_name(origin, destination, cabin)] = probability
    if stated_period != period or len(given) != len(types):
        raise lines.error(f"expected {what}")
    try:
        return list(type_probabilities(given, types))
    except SpecError as invalid:
        raise lines.error(invalid.cause) from None


def _name(*numbers: float) -> str:
    return "-".join(f"{number:g}" for number in numbers)
