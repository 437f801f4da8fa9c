"""Synthetic logs of hotels and of machines, on which the defaults for calendars were chosen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

FIRST_DAY = pd.Timestamp("2023-01-02")


@dataclass(frozen=True)
class Hotel:
    rooms: float = 60  #: the mean demand per night, before cancellations
    days: int = 728
    season: float = 0.4  #: the seasonal amplitude of relative demand, and of the log rate
    surprise: float = 0.15  #: how much a fortnight's demand deviates from the seasonal level
    growth: float = 0.0  #: the yearly growth of demand
    inflation: float = 0.0
    earlier: float = 0.0  #: the yearly growth of lead times
    nights: float = 3.0
    lead: float = 60
    late_premium: float = 0.15  #: how much more a late booking pays
    spread: float = 0.3  #: the standard deviation of the log rate
    groups: float = 0.15  #: the share of demand that comes from groups
    cancelling: float = 0.25
    cancelling_drift: float = 0.0  #: the yearly growth of the cancellation probability
    real_rooms: float = np.inf  #: the real capacity, beyond which the log has no bookings


def _smooth_noise(rng, days, width):
    noise = gaussian_filter1d(rng.normal(size=days), width)
    return noise / noise.std()


def hotel_log(hotel, seed):
    rng, day = np.random.default_rng(seed), np.arange(hotel.days)
    years, summer = day / 364, -np.cos(2 * np.pi * day / 364)
    weekday = np.array([0.9, 0.85, 0.9, 1.0, 1.3, 1.2, 0.85])[day % 7]
    events = np.tile(0.12 * _smooth_noise(rng, 364, 2), hotel.days // 364 + 1)[day]
    surprise = hotel.surprise * _smooth_noise(rng, hotel.days, 7)
    level = (1 + hotel.season * summer) * weekday * np.exp(events + surprise + hotel.growth * years)
    group_share = hotel.groups / (hotel.groups + 12 * (1 - hotel.groups))
    parties = hotel.rooms / hotel.nights / (1 + 11 * group_share)
    start = np.repeat(day, rng.poisson(parties * level))
    count, year = len(start), years[start]

    group = rng.random(count) < group_share
    size = np.where(group, rng.integers(4, 21, count), 1)
    lead = rng.gamma(0.7 + 2 * group, hotel.lead / 0.7 / (1 + group))
    lead = np.floor(lead * np.exp(hotel.earlier * year + 0.3 * summer[start])).clip(0, 500)
    nights = rng.geometric(1 / (1 + (hotel.nights - 1) * np.where(lead < 7, 0.6, 1.1)))
    rate = hotel.season * summer[start] + events[start] + hotel.inflation * year - 0.3 * group
    rate += hotel.late_premium * (1 - 2 * lead / (lead + hotel.lead))
    rate = 100 * np.exp(rate + hotel.spread * rng.normal(size=count))
    drift = hotel.cancelling_drift * year + 0.2 * _smooth_noise(rng, hotel.days, 20)[start]
    probability = hotel.cancelling * 2.2 * (lead + 3) / (lead + hotel.lead) * (1 + 0.6 * group)
    cancels = rng.random(count) < np.minimum(probability * np.exp(drift), 0.9)
    cancelled = np.where(cancels, start - np.floor(lead * rng.beta(0.8, 1.0, count)), np.nan)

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
    taken, held = np.ones(len(log), bool), np.zeros(log.end.max())
    for row in log.itertuples() if rooms < np.inf else ():
        taken[row.Index] = held[row.start : row.end].max() < rooms
        held[row.start : row.end] += taken[row.Index] and np.isnan(row.cancelled)
    return taken


@dataclass(frozen=True)
class Machines:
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
    rng, day = np.random.default_rng(seed), np.arange(machines.days)
    level = np.exp(0.15 * _smooth_noise(rng, machines.days, 3) + machines.growth * day / len(day))
    day = np.repeat(day, rng.poisson(level * machines.load * 12 / machines.hours))
    rush = rng.random(len(day)) < machines.rush
    day, rush = (values[~(rush & (day % 7 > 4))] for values in (day, rush))
    count = len(day)
    hour = np.where(rush, rng.normal(rng.choice([9, 14], count), 1.5), rng.uniform(0, 24, count))
    hours = machines.hours * rng.lognormal(-(machines.tail**2) / 2, machines.tail, count) + 0.02
    quantity = 2 ** rng.integers(0, int(np.log2(machines.largest)) + 1, count)
    reward = quantity * hours ** (1 - machines.fixed) * rng.lognormal(1, machines.spread, count)
    time = FIRST_DAY + pd.to_timedelta(np.rint(3600 * (24 * day + hour)), "s")
    end = time + pd.to_timedelta(np.rint(3600 * hours), "s")
    columns = {"time": time, "end": end, "quantity": quantity, "reward": reward.round(2) + 0.01}
    return pd.DataFrame(columns).sort_values("time")
