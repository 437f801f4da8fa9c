"""The booking that a line asks for, and the checks that catch a mistyped one."""

import math

from rabbi_cli.calendar.inventory import Capacity
from rabbi_cli.calendar.pools import pool_key
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.live.calendar.booking import Booking, nights
from rabbi_cli.live.calendar.clock import Clock
from rabbi_cli.live.calendar.export import Export
from rabbi_cli.live.calendar.lines import BookingFields
from rabbi_cli.live.commands import Recorded
from rabbi_cli.readers.times import DAY, WEEK
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import value_text

#: A time that is this many days after every known one has most likely a wrong year.
_MAX_QUIET_DAYS = 300
#: A larger quantity, as a multiple of the capacity, would swamp the other bookings' units.
_MAX_OVERBOOKING = 10**6
#: The attribute of a `Booking` for each key of a line, other than the time.
_ATTRIBUTES = {
    "start": "start",
    "end": "end",
    "quantity": "quantity",
    "reward": "reward",
    "resource": "pool",
    "type": "category",
}
_RECORD_IT = "If it really happened, record it with `option`"


def requested_booking(
    calendar: Calendar, fields: BookingFields, earlier: Booking | None, time: float
) -> Booking:
    """Return the booking that a line asks for. An amendment keeps what it doesn't give."""
    given = {_ATTRIBUTES[key]: value for key, value in fields.given().items() if key != "time"}
    given |= {"time": time, "held": None, "cancelled": math.inf}
    if fields.start is not None or fields.end is not None:
        given["utc_offset"] = fields.utc_offset
    booking = Booking(**given) if earlier is None else earlier._replace(**given)
    if not booking.end > booking.start:
        raise InputError("end: must be after start")
    if not booking.quantity > 0:
        raise InputError("quantity: expected a number above 0")
    if calendar.nightly:
        start, end = nights(booking.start, booking.end)
        booking = booking._replace(start=start, end=end)
    return booking


def differences(first: Booking, second: Booking) -> list[str]:
    """Name the keys of a line in which two bookings differ."""
    return [
        key for key, name in _ATTRIBUTES.items() if getattr(first, name) != getattr(second, name)
    ]


def recorded_pools(calendar: Calendar, booking: Booking, recorded: Recorded) -> list[str]:
    """Return the pools that a line's `option` may mean: none, one, or for `accept` any."""
    name = "reject" if recorded.option is None else value_text(recorded.option)
    if name == "reject":
        return []
    pools = calendar.pools_for(booking.pool)
    names = pools if calendar.pooled else []
    for pool in names:
        if pool_key(pool) == pool_key(name):
            return [pool]
    if name == "accept":
        return pools
    raise InputError(unknown("option", name, [*names, "accept"]))


class Plausibility:
    """Refuses dates and quantities that are most likely mistyped."""

    def __init__(self, export: Export, clock: Clock) -> None:
        self._clock, self._texts = clock, export.texts
        self._day, self._week = (length / export.calendar.period for length in (DAY, WEEK))
        self._max_quantity = _MAX_OVERBOOKING * max(Capacity(export.problem).largest, 1)

    def check_quantity(self, booking: Booking) -> None:
        if booking.quantity > self._max_quantity:
            raise InputError(
                f"quantity: {booking.quantity:g} is over the limit of {self._max_quantity:g}"
            )

    def check_change_time(self, time: float | None, booking: Booking) -> None:
        """Check the time of an amendment or a release."""
        if time is not None and time > max(booking.end + self._week, self._clock.now):
            raise InputError("time: it is more than a week after the booking ends; check the date")

    def check_not_far_ahead(self, time: float | None) -> None:
        if time is None:
            return
        latest = self._clock.latest_before(time)
        if time - latest > _MAX_QUIET_DAYS * self._day:
            raise InputError(
                f"time: {self._texts.time_text(time)} is more than {_MAX_QUIET_DAYS} days after "
                f"the latest request, {self._texts.time_text(latest)}; check the year. If it is "
                "right, import a newer export, or record one request with `option`"
            )

    def check_not_past(self, time: float | None, booking: Booking, earlier: Booking | None) -> None:
        """Refuse to book what is over. An amendment may keep the part that has passed."""
        if earlier is not None and earlier.start <= booking.start < earlier.end:
            return
        if time is not None and time >= booking.end + self._day:
            raise InputError(
                "the booking is in the past: it ends before it is made; check the dates. "
                f"{_RECORD_IT}"
            )
        if booking.start < booking.time - self._week:
            raise InputError(
                f"the booking is in the past: it starts more than a week before "
                f"{self._texts.time_text(booking.time)}; check the dates. {_RECORD_IT}"
            )
