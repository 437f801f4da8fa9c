"""The real nights of bookings. A backtest's episodes wrap round, but a calendar doesn't."""

from collections import Counter

from rabbi_cli.importing.calendar import EpisodeCalendar
from rabbi_cli.importing.kinds import booked_span
from rabbi_cli.model.problem import Problem

#: A resource of the problem, and the episode in which the night really falls.
Night = tuple[int, int]


class Nights:
    def __init__(self, calendar: EpisodeCalendar) -> None:
        self._calendar = calendar
        self._sold: Counter[Night] = Counter()

    def full(self, problem: Problem, episode: int, type: int) -> list[str]:
        """The nights of a booking that have no room left."""
        return [
            self._calendar.period_label(later, resource % self._calendar.length)
            for resource, later in self._of(problem, episode, type)
            if self._sold[resource, later] + 1 > problem.capacity[resource]
        ]

    def add(self, problem: Problem, episode: int, type: int, units: int) -> None:
        for night in self._of(problem, episode, type):
            self._sold[night] += units

    def _of(self, problem: Problem, episode: int, type: int) -> list[Night]:
        if (span := booked_span(problem.types[type])) is None:
            return []
        (offset, duration), length = span, self._calendar.length
        pool = int(problem.resource_index[problem.first_option[type], 0]) // length
        places = (divmod(period, length) for period in range(offset, offset + duration))
        return [(pool * length + place, episode + later) for later, place in places]
