"""The counts of requests from which the pace is learnt. A kernel makes them."""

from typing import NamedTuple

from rabbi_cli.support.arrays import Floats


class Counts(NamedTuple):
    """Counts of requests by the week of their start, as they were seen at some time.

    A group of n units counts as √n, so that one group can't pass for a trend.
    """

    final: Floats  #: all that were ever made, and never cancelled
    books: Floats  #: those that had been made, and weren't yet cancelled
    book_units: Floats  #: the units of the `books`, which are the variance of their count
    recent: Floats  #: the `books`, weighted by their age
    latest: Floats  #: the same, with the short half-life
    log_rates: Floats  #: the sum of the logarithms of the rates, weighted as in `recent`


class CountedWeeks(NamedTuple):
    """The weeks by which requests are counted, and how their weights fall. All is in periods."""

    length: float
    first: int  #: counted from the time at which the requests are seen
    number: int
    half_life: float
    short_half_life: float
