"""Made-up hotel logs whose truth is known, and the forecast and prices that are made from them.

A log is a table with a row for each request. Its times are counted in days from a Monday. `Hotel`
and the classes of parameters are all that the tests of the forecast and prices know of the source.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from rabbi_cli.calendar.bookings import Bookings
from rabbi_cli.calendar.forecast.forecaster import CalendarForecaster
from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.calendar.prices.blocks import PricedBooking
from rabbi_cli.calendar.prices.duals import DualPrices
from rabbi_cli.calendar.prices.expected import ExpectedPrices, PriceParams
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.calendar.timeline import Calendar
from rabbi_cli.model.problem import Option

WEEK = 7
YEAR = 52 * WEEK
#: A Monday with two years of history before it.
TODAY = 2 * YEAR
#: The nights of a log, which goes on for ten weeks after today.
NIGHTS = np.arange(TODAY + 10 * WEEK)


def requests(starts, lead, nights=1, rate=100.0, type=0):
    """A log of requests for one room each, made `lead` days before their first night.

    Each has its own time of day, since requests for one stay at the same time count as a group.
    """
    starts = np.asarray(starts, float)
    time_of_day = np.linspace(0.25, 0.5, len(starts))
    columns = {"time": starts - lead + time_of_day, "start": starts, "end": starts + nights}
    return pd.DataFrame(columns).assign(rate=rate, type=type, cancelled=np.inf)


def each_night(counts, lead, **columns):
    """A log with `counts` requests for each of `NIGHTS`: one number for all, or one for each."""
    return requests(np.repeat(NIGHTS, counts), lead, **columns)


def in_groups(log):
    """The log with the requests of each day made at the same time."""
    return log.assign(time=np.floor(log.time) + 0.5)


def cancelling(log, which, notice):
    """The log with the chosen requests cancelled `notice` days before their first night."""
    return log.assign(cancelled=np.where(which, log.start - notice + 0.75, np.inf))


def joined(*logs):
    return pd.concat(logs, ignore_index=True)


class Hotel:
    """A hotel that has accepted every request of a log so far, seen at the start of `TODAY`.

    With `suites`, a request for a room may be upgraded. `forecast` and `prices` are parameters.
    """

    def __init__(
        self,
        log,
        rooms=1000,
        suites=0,
        overbooking_cost=None,
        lag=YEAR,
        traces=1,
        forecast=None,
        prices=None,
    ):
        self._problem = _problem(rooms, suites, overbooking_cost)
        self._history = _history(log, lag, traces)
        self._forecaster = CalendarForecaster(self._problem.calendar, self._history, forecast)
        self._lookahead = ExpectedPrices(self._problem, self._forecaster, prices)
        without_lp = (prices or PriceParams()).model_copy(update={"lp_weight": 0})
        self._without_lp = ExpectedPrices(self._problem, self._forecaster, without_lp)

    def demand(self, night):
        """The forecast of the rooms that will still be booked for a night, and not cancelled."""
        return self._lookahead.expected_demand(0, night, 1)[0]

    def rates(self, night):
        """The forecast's rates for a night, and the share of its demand that pays each."""
        window = range(night - WEEK, night + WEEK)
        bookings = self._forecaster.forecast().demand(window, np.array([True])).bookings
        place = window.index(night)
        staying = (bookings.first <= place) & (place < bookings.last)
        amounts = bookings.amount[staying]
        return bookings.rate[staying], amounts / amounts.sum()

    def mean_rate(self, night):
        rates, shares = self.rates(night)
        return rates @ shares

    def cancellation_probability(self, lead, days_left, type=0, group=1):
        """The probability that a booking which still stands today will be cancelled."""
        booking = _bookings(requests([TODAY + days_left], lead, type=type))
        probabilities = self._forecaster.forecast().fit.cancellations
        return probabilities.of(booking, np.array([group]), TODAY)[0]

    def price(self, start, nights=1, quantity=1, reward=None):
        """What `lookahead` asks for a stay. Given a reward, it need only be good to decide by."""
        return self._lookahead.cost(self._stay(start, nights, quantity), reward)

    def price_without_lp(self, start, nights=1, quantity=1):
        """The first of `lookahead`'s two estimates, which treats each night separately."""
        return self._without_lp.cost(self._stay(start, nights, quantity))

    def bid_price(self, start, nights=1):
        """What the policy `bid_price` asks for a stay."""
        return DualPrices(self._problem, self._history).cost(self._stay(start, nights, 1))

    def _stay(self, start, nights, quantity):
        active = self._history.active(TODAY)
        held = load(active.start, active.end, active.quantity)
        free = Steps(held.times, self._problem.capacity[0] - held.values)
        fits = free.at(np.arange(start, start + nights)).min() >= quantity
        return PricedBooking(0, start, start + nights, quantity, fits, lambda *_: free)


def _problem(rooms, suites, overbooking_cost):
    capacity = {"room": rooms}
    calendar = Calendar(period=24 * 3600, overbooking_cost=overbooking_cost)
    if suites:
        capacity["suite"] = suites
        calendar = replace(calendar, pooled=True, upgrades=(("room", "suite"),))
    problem = CalendarProblem.of(len(NIGHTS), capacity, {"stay": [Option("accept", 1.0, {0: 1.0})]})
    return replace(problem, calendar=calendar)


def _history(log, lag, traces):
    known = log[log.time < TODAY].sort_values("time", kind="stable", ignore_index=True)
    history = BookingHistory(lag, traces, type_count=log.type.max() + 1)
    history.add(_bookings(known))
    cancellations = known.cancelled[known.cancelled < TODAY].sort_values()
    for row, time in cancellations.items():
        history.cancel(row, time)
    history.now = float(TODAY)
    return history


def _bookings(log):
    first_pool = np.zeros(len(log), np.int64)
    return Bookings(
        time=log.time.to_numpy(),
        start=log.start.to_numpy(),
        end=log.end.to_numpy(),
        quantity=np.ones(len(log)),
        reward=(log.rate * (log.end - log.start)).to_numpy(),
        pool=first_pool,
        type=log.type.to_numpy(),
        cancelled=log.cancelled.to_numpy(),
        held=first_pool,
    )
