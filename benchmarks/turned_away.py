"""Measure `rabbi import --unconstrain` where the truth is known, for docs/reference/turned-away.md.

A seller fills a hotel from a year of requests, and the log keeps only what it accepted. That log,
with and without the estimate, is the history for a backtest of the next year's requests.

`python -m benchmarks.turned_away NAME...` runs only the named benchmarks.
"""

import heapq
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import CALENDAR, import_hotel, timed
from benchmarks.inputs import DATA
from benchmarks.made_up_logs import FIRST_DAY, YEAR, Hotel, hotel_log
from benchmarks.selection import run_named
from rabbi_cli import replay, run

SEED = 2027
ROOMS = 100
LAG = pd.Timedelta(days=YEAR)
FROM = pd.Timestamp("2016-06-27")
TIMES = ["time", "start", "end", "cancelled"]
FLAGS = "--time time --start start --end end --reward reward --cancelled cancelled --period 1d"


def with_dates(log):
    """Return the columns of a log that matter here, with its times as time stamps."""
    dates = {name: pd.to_datetime(log[name]) for name in TIMES}
    return pd.DataFrame(dates | {"reward": log.reward})


def in_order(*logs):
    return pd.concat(logs).sort_values("time", kind="stable", ignore_index=True)


def spec_of(log, rooms, first, folder, policy):
    """Write a log, and return a spec that backtests it for a year."""
    path = Path(folder, "log.csv")
    log.to_csv(path, index_label="id")
    arrivals = {"kind": "bookings", "path": path, "lag": f"{YEAR}d"}
    arrivals |= {"from": str(first.date()), "until": str((first + LAG).date())}
    problem = {"kind": "calendar", "period": "1d", "capacity": rooms}
    return {"solver": "auto", "problem": problem, "arrivals": arrivals, "policies": [policy]}


# The sellers. Each returns the requests that it accepts.


def first_come(log, rooms, overbooking=0.0, counts_cancelled=True):
    """Accept what fits. Without `counts_cancelled`, overbook by the cancellations to come."""
    days = {name: (log[name] - log.time.min()).dt.days for name in TIMES}
    held = np.zeros(days["end"].max())
    cancellations = []
    accepted = []
    for time, start, end, cancelled in zip(*days.values(), strict=True):
        while cancellations and cancellations[0][0] < time:
            _, first, stop = heapq.heappop(cancellations)
            held[first:stop] -= 1
        accepted.append(held[start:end].max() < round(rooms * (1 + overbooking)))
        is_kept = np.isnan(cancelled)
        if accepted[-1] and (is_kept or counts_cancelled):
            held[start:end] += 1
            if not is_kept:
                heapq.heappush(cancellations, (cancelled, start, end))
    return log[accepted]


def by_lookahead(log, rooms):
    """Accept what `lookahead` does. The year has none before it, so it is its own history."""
    first = log.start.min()
    history = log.assign(**{name: log[name] - LAG for name in TIMES})
    both = pd.concat([history[history.end <= first], log], ignore_index=True)
    with tempfile.TemporaryDirectory() as folder:
        decisions = replay(spec_of(both, rooms, first, folder, "lookahead"))
    return both.loc[decisions.id[decisions.option != "reject"].astype(int)]


SELLERS = {
    "first_come": first_come,
    "overbooks_a_tenth": partial(first_come, overbooking=0.1),
    "overbooks_cancellations": partial(first_come, counts_cancelled=False),
    "lookahead": by_lookahead,
}


# The measurements


def turned_away(log, rooms, first):
    """Import a log, and return the rows of its turned_away.csv."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        log.to_csv(path, index=False)
        flags = [*FLAGS.split(), "--capacity", rooms, "--from", first.date(), "--unconstrain"]
        timed("import", path, "--out", Path(folder, "out"), *flags)
        return with_dates(pd.read_csv(Path(folder, "out", "turned_away.csv")))


def rooms_by_night(log, nights):
    kept = log[log.cancelled.isna()]
    return np.array([((kept.start <= night) & (night < kept.end)).sum() for night in nights])


def histories(log, rooms, first, seller):
    """Return the requests that start before a date: all, the accepted, and those and estimated."""
    requests = log[log.start < first]
    accepted = seller(requests, rooms)
    estimated = turned_away(in_order(accepted, log[log.start >= first]), rooms, first)
    with_estimate = in_order(accepted, estimated[estimated.start < first])
    return {"all": requests, "accepted": accepted, "estimated": with_estimate}


def errors(by_name, first):
    """Return each history's nights of demand, and its mean error for a night."""
    nights = pd.date_range(by_name["all"].start.min(), first, inclusive="left")
    demand = pd.DataFrame({name: rooms_by_night(log, nights) for name, log in by_name.items()})
    error = demand.sub(demand["all"], axis="index").abs().mean()
    return pd.DataFrame({"nights": demand.sum(), "error": error.round(2)})


@cache
def resort_log():
    with tempfile.TemporaryDirectory() as folder:
        import_hotel(DATA / "resort_hotel.csv", folder, *CALENDAR)
        return with_dates(pd.read_csv(Path(folder, "bookings.csv")))


def share_of_hindsight(history):
    """Return what `lookahead` earns in the resort's second year, given this first year."""
    log = resort_log()
    # The stays that span the first date are played, so every backtest has all of them.
    both = in_order(history[history.end <= FROM], log[log.end > FROM])
    with tempfile.TemporaryDirectory() as folder:
        results = run(spec_of(both, ROOMS, FROM, folder, "lookahead"))
    return round(float(results.regret.ratio.iloc[0]), 4)


def resort():
    """Print the errors for the resort hotel with each seller, and what `lookahead` then earns."""
    with_all_requests = share_of_hindsight(resort_log())
    for title, seller in SELLERS.items():
        by_name = histories(resort_log(), ROOMS, FROM, seller)
        shares = [share_of_hindsight(by_name[name]) for name in ("accepted", "estimated")]
        table = errors(by_name, FROM).assign(lookahead=[with_all_requests, *shares])
        print(title, table, sep="\n", flush=True)


def made_up():
    """Print the errors for made-up hotels of several sizes, filled first come, first served."""
    first = FIRST_DAY + LAG
    for rooms in (3, 20, 100, 1000):
        log = with_dates(hotel_log(Hotel(rooms=1.4 * rooms, groups=0.15 * (rooms > 3)), SEED))
        print(f"{rooms} rooms", errors(histories(log, rooms, first, first_come), first), sep="\n")


def never_full():
    """Print the share of requests that is added to logs that had room for everything."""
    first = FIRST_DAY + LAG
    log = with_dates(hotel_log(Hotel(), SEED))
    peak = rooms_by_night(log, pd.date_range(log.start.min(), log.end.max())).max()
    cases = [("made up, with its peak as the capacity", log, peak, first)]
    if DATA is not None:
        cases += [(f"resort, {rooms} rooms", resort_log(), rooms, FROM) for rooms in (200, 220)]
    for title, log, rooms, first in cases:
        print(f"{title}: {len(turned_away(log, rooms, first)) / len(log):.2%}")


if __name__ == "__main__":
    run_named([made_up, never_full, resort], need_data=[resort])
