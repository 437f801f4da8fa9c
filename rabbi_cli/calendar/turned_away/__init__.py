"""Estimate the requests that a log of accepted bookings lacks, which is called unconstraining.

1. `candidates` copies each booking into other weeks, as a request that might have been made.
2. `fullness` finds how full each candidate's dates were at the time of its request.
3. `demand` fits how often each candidate was requested, and how often it found no room.
4. `selection` adds the cheap requests of a seller who refused them before the dates were full.
5. `estimate` draws requests from these two, and `rates` gives them the rates of their dates.
6. `log_estimate` does this twice, so that the history doesn't depend on the bookings that are
   played, and `rows` puts the result in the form of the log.

In this package, the times of `Bookings` are seconds since a Monday, and not periods. So nothing
depends on a calendar's origin, which any one request may set.
"""
