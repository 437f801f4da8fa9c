"""Synthetic logs of hotels and of machines, on which the defaults for calendars were chosen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

FIRST_DAY = pd.Timestamp("2023-01-02")
YEAR = 364
#: A hotel's relative demand from Monday to Sunday.
BY_WEEKDAY = np.array([0.9, 0.85, 0.9, 1.0, 1.3, 1.2, 0.85])
#: The mean number of rooms that a group books.
GROUP_SIZE = 12


@dataclass(frozen=True)
class Hotel:
    """How a hotel's bookings come about."""

    rooms: float = 60  #: the mean demand per night, before cancellations
    days: int = 728
    season: float = 0.4  #: the seasonal amplitude of relative demand, and of the log rate
    surprise: float = 0.15  #: how much a fortnight's demand deviates from the seasonal level
    growth: float = 0.0  #: the yearly growth of demand
    inflation: float = 0.0  #: the yearly growth of rates
    earlier: float = 0.0  #: the yearly growth of lead times
    #: How much a season's log rate and its log lead time deviate from the usual ones.
    rate_surprise: float = 0.0
    lead_surprise: float = 0.0
    nights: float = 3.0  #: the mean length of a stay
    lead: float = 60  #: the mean lead time, in days
    late_premium: float = 0.15  #: how much more a late booking pays
    spread: float = 0.3  #: the standard deviation of the log rate
    groups: float = 0.15  #: the share of demand that comes from groups
    cancelling: float = 0.25  #: about the share of bookings that are cancelled
    cancelling_drift: float = 0.0  #: the yearly growth of the cancellation probability
    real_rooms: float = np.inf  #: the real capacity, beyond which the log has no bookings


def _smooth_noise(rng, days, width):
    noise = gaussian_filter1d(rng.normal(size=days), width)
    return noise / noise.std()


def hotel_log(hotel, seed):
    """Draw a hotel's bookings, with a row for each room."""
    rng = np.random.default_rng(seed)

    # Demand by day. Events recur every year, and surprises don't.
    day = np.arange(hotel.days)
    years = day / YEAR
    summer = -np.cos(2 * np.pi * day / YEAR)
    events = 0.12 * _smooth_noise(rng, YEAR, 2)[day % YEAR]
    surprise = hotel.surprise * _smooth_noise(rng, hotel.days, 7)
    usual_level = (1 + hotel.season * summer) * BY_WEEKDAY[day % 7]
    level = usual_level * np.exp(events + surprise + hotel.growth * years)

    # Parties, each a single booking or a group.
    group_share = hotel.groups / (hotel.groups + GROUP_SIZE * (1 - hotel.groups))
    rooms_per_party = 1 + (GROUP_SIZE - 1) * group_share
    parties_per_day = hotel.rooms / hotel.nights / rooms_per_party
    start = np.repeat(day, rng.poisson(parties_per_day * level))
    count = len(start)
    year = years[start]
    is_group = rng.random(count) < group_share
    size = np.where(is_group, rng.integers(4, 21, count), 1)

    # These have their own stream, so that the rest of a log is the same without them.
    own_rng = np.random.default_rng([seed, 1])
    rate_surprise = hotel.rate_surprise * _smooth_noise(own_rng, hotel.days, 25)[start]
    lead_surprise = hotel.lead_surprise * _smooth_noise(own_rng, hotel.days, 25)[start]

    # Groups and summer guests book earlier, and late bookings are shorter.
    lead_shape = np.where(is_group, 2.7, 0.7)
    lead_scale = hotel.lead / 0.7 / np.where(is_group, 2, 1)
    lead = rng.gamma(lead_shape, lead_scale) * np.exp(hotel.earlier * year + 0.3 * summer[start])
    lead = np.floor(lead * np.exp(lead_surprise)).clip(0, 500)
    further_nights = (hotel.nights - 1) * np.where(lead < 7, 0.6, 1.1)
    nights = rng.geometric(1 / (1 + further_nights))

    group_discount = np.where(is_group, 0.3, 0)
    log_rate = hotel.season * summer[start] + events[start] + hotel.inflation * year
    log_rate += rate_surprise - group_discount
    log_rate += hotel.late_premium * (1 - 2 * lead / (lead + hotel.lead))
    rate = 100 * np.exp(log_rate + hotel.spread * rng.normal(size=count))

    # Groups and early bookings are cancelled more often.
    drift = hotel.cancelling_drift * year + 0.2 * _smooth_noise(rng, hotel.days, 20)[start]
    probability = hotel.cancelling * 2.2 * (lead + 3) / (lead + hotel.lead)
    probability *= np.where(is_group, 1.6, 1)
    cancels = rng.random(count) < np.minimum(probability * np.exp(drift), 0.9)
    notice = np.floor(lead * rng.beta(0.8, 1.0, count))
    cancelled = np.where(cancels, start - notice, np.nan)

    log = pd.DataFrame({"time": start - lead, "start": start, "end": start + nights})
    log = log.assign(reward=(rate * nights).round(2), cancelled=cancelled)
    log = log.iloc[rng.permutation(count)].sort_values("time", kind="stable")
    log = log.loc[log.index.repeat(size[log.index])].reset_index(drop=True)
    log = log[_with_room(log, hotel.real_rooms)]
    for name in ("time", "start", "end", "cancelled"):
        log[name] = (FIRST_DAY + pd.to_timedelta(log[name], "D")).dt.date
    return log


def _with_room(log, rooms):
    """Return which bookings a hotel accepts if it overbooks by exactly the future cancellations."""
    taken = np.ones(len(log), bool)
    if rooms == np.inf:
        return taken
    held = np.zeros(log.end.max())
    for row in log.itertuples():
        taken[row.Index] = held[row.start : row.end].max() < rooms
        if taken[row.Index] and np.isnan(row.cancelled):
            held[row.start : row.end] += 1
    return taken


@dataclass(frozen=True)
class Machines:
    """How the bookings of machines come about. None is made in advance."""

    load: float = 8  #: the mean number of simultaneous bookings at peak hours
    days: int = 140
    hours: float = 3
    tail: float = 0.5  #: the standard deviation of the log duration
    spread: float = 0.5  #: the standard deviation of the log reward per hour
    fixed: float = 0.0  #: 1 if a booking's reward doesn't depend on its duration
    rush: float = 0.8  #: the share of bookings that arrive in two peaks on working days
    largest: int = 1  #: quantities are powers of two up to this
    growth: float = 0.0  #: the growth of demand over the whole log


def machine_log(machines, seed):
    """Draw the bookings of machines."""
    rng = np.random.default_rng(seed)
    day = np.arange(machines.days)
    level = np.exp(0.15 * _smooth_noise(rng, machines.days, 3) + machines.growth * day / len(day))
    day = np.repeat(day, rng.poisson(level * machines.load * 12 / machines.hours))
    rush = rng.random(len(day)) < machines.rush
    is_weekend_rush = rush & (day % 7 > 4)
    day = day[~is_weekend_rush]
    rush = rush[~is_weekend_rush]
    count = len(day)
    hour = np.where(rush, rng.normal(rng.choice([9, 14], count), 1.5), rng.uniform(0, 24, count))
    hours = machines.hours * rng.lognormal(-(machines.tail**2) / 2, machines.tail, count) + 0.02
    quantity = 2 ** rng.integers(0, int(np.log2(machines.largest)) + 1, count)
    reward = quantity * hours ** (1 - machines.fixed) * rng.lognormal(1, machines.spread, count)
    time = FIRST_DAY + pd.to_timedelta(np.rint(3600 * (24 * day + hour)), "s")
    end = time + pd.to_timedelta(np.rint(3600 * hours), "s")
    columns = {"time": time, "end": end, "quantity": quantity, "reward": reward.round(2) + 0.01}
    return pd.DataFrame(columns).sort_values("time")
