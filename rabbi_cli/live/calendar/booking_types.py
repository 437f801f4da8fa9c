"""The types of a live calendar. A request may bring a category that the log doesn't have."""

from collections.abc import Iterable

from rabbi_cli.calendar.log import BookingLog
from rabbi_cli.calendar.problem import BookingType, calendar_problem
from rabbi_cli.live.calendar.booking import Booking


class BookingTypes:
    """The log's types and then each new one, with the problem that has them all."""

    def __init__(self, log: BookingLog) -> None:
        self.problem, self._calendar = log.problem, log.calendar
        capacities = log.problem.capacity.tolist()
        self._capacity = dict(zip(log.problem.resources, capacities, strict=True))
        self._index: dict[tuple[str, str], int] = {
            type: index for index, type in enumerate(log.types)
        }

    def is_request(self, booking: Booking) -> bool:
        """Whether a booking asks for stock that the calendar has. A row left out may not."""
        asks_for_stock = booking.end > booking.start and booking.quantity > 0
        return asks_for_stock and booking.pool in self._capacity

    def is_new(self, booking: Booking) -> bool:
        return (booking.pool, booking.category) not in self._index

    def index(self, booking: Booking) -> int:
        return self._index[booking.pool, booking.category]

    def add(self, bookings: Iterable[Booking]) -> None:
        for booking in filter(self.is_request, bookings):
            self._index.setdefault((booking.pool, booking.category), len(self._index))
        self._update_problem()

    def drop_last(self) -> None:
        self._index.popitem()
        self._update_problem()

    def _update_problem(self) -> None:
        if len(self._index) != len(self.problem.types):
            types = [BookingType(*type) for type in self._index]
            self.problem = calendar_problem(self._calendar, self._capacity, types)
