"""Network revenue management instances in the format of Topaloglu (2009)."""

import math
from pathlib import Path

import numpy as np

from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.files import MEGABYTE, read_text
from rabbi_cli.support.probabilities import type_probabilities

_HUB = 0


class _Lines:
    """Reads the lines that hold data, one at a time."""

    def __init__(self, path: Path) -> None:
        self._path, self._number = path, 0
        self._rest = enumerate(read_text(path, 200 * MEGABYTE).splitlines(), 1)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self._path}:{self._number}: {cause}")

    def words(self) -> list[str]:
        for number, line in self._rest:
            self._number = number
            if words := line.split("#")[0].replace("[", " ").replace("]", " ").split():
                return words
        return []

    def numbers(self, what: str, count: int | None = None) -> list[float]:
        if not (words := self.words()):
            raise self.error(f"the file ends where it should give {what}")
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            numbers = [math.nan]
        if not all(0 <= x < math.inf for x in numbers) or count not in (None, len(numbers)):
            raise self.error(
                f"expected {what} with no negative number, found {' '.join(words)[:60]!r}"
            )
        return numbers

    def count(self, what: str) -> int:
        (number,) = self.numbers(f"the number of {what}", 1)
        if number < 1 or not number.is_integer():
            raise self.error(f"the number of {what} must be a whole number above 0")
        return int(number)


def read_airline(path: Path) -> tuple[Problem, Floats]:
    """Return the problem, and the probability of each type in each period as a [T, n] array.

    Legs are named `from-to` and itineraries `from-to-class`.
    """
    lines = _Lines(path)
    horizon = lines.count("periods")
    capacity: dict[str, float] = {}
    for _ in range(lines.count("legs")):
        *leg, seats = lines.numbers("a leg (from, to, capacity)", 3)
        if _name(*leg) in capacity:
            raise lines.error(f"the leg {_name(*leg)} appears twice")
        capacity[_name(*leg)] = seats

    legs, types = {name: index for index, name in enumerate(capacity)}, {}
    for _ in range(lines.count("itineraries")):
        start, end, cabin, fare = lines.numbers("an itinerary (from, to, class, fare)", 4)
        route = [(start, end)] if _HUB in (start, end) else [(start, _HUB), (_HUB, end)]
        if missing := [_name(*leg) for leg in route if _name(*leg) not in legs]:
            raise lines.error(f"the itinerary needs the leg {missing[0]}, which isn't listed")
        if (name := _name(start, end, cabin)) in types:
            raise lines.error(f"the itinerary {name} appears twice")
        types[name] = [Option("accept", fare, {legs[_name(*leg)]: 1.0 for leg in route})]

    rows = [_probabilities(lines, period, list(types)) for period in range(horizon)]
    if lines.words():
        raise lines.error(f"the file continues after its {horizon} periods")
    return Problem.of(horizon, capacity, types), np.array(rows)


def _probabilities(lines: _Lines, period: int, types: list[str]) -> list[float]:
    what = f"period {period}, with `[ from to class ] probability` for each itinerary"
    numbers = lines.numbers(what, 1 + 4 * len(types))
    given = {_name(*numbers[i : i + 3]): numbers[i + 3] for i in range(1, len(numbers), 4)}
    if numbers[0] != period or len(given) != len(types):
        raise lines.error(f"expected {what}")
    try:
        return list(type_probabilities(given, types))
    except SpecError as invalid:
        raise lines.error(invalid.cause) from None


def _name(*numbers: float) -> str:
    return "-".join(f"{number:g}" for number in numbers)
