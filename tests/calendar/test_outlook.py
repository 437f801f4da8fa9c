"""The units that a demand finally occupies."""

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.outlook import final_occupancy

ROOM_THEN_SUITE = np.array([[0, 1], [1, NO_POOL]])


def test_guests_without_a_room_fill_the_suites_that_are_left():
    demand = np.array([[8.0, 12, 15], [1, 1, 2]])
    capacity = np.array([[10.0] * 3, [4] * 3])
    occupied = final_occupancy(demand, capacity, ROOM_THEN_SUITE)
    assert occupied.tolist() == [[8, 10, 10], [1, 3, 4]]


def test_a_pool_without_a_forecast_doesnt_spoil_anothers():
    occupied = final_occupancy(np.array([[np.nan], [1]]), np.array([[10.0], [4]]), ROOM_THEN_SUITE)
    assert np.array_equal(occupied, [[np.nan], [1]], equal_nan=True)
