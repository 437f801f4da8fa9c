"""Time live decisions on the hotel's calendar, with its later requests held out of the log."""

import csv
import json
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.commands import CALENDAR, import_hotel, timed
from benchmarks.inputs import hotel_rows
from rabbi_cli import Allocator, InputError

_HELD_OUT = datetime(2017, 6, 1)
_RECORDS = 20_000
#: The requests from this day on are enough for a journal of that many records.
_JOURNAL_START = datetime(2016, 8, 15)


def live():
    """Time each decision of a running allocator, given raw rows from June 2017 on."""
    with tempfile.TemporaryDirectory() as folder:
        rows = _held_out_rows(_HELD_OUT, folder)
        spec = Path(folder, "spec.yaml")
        for policy in ("rabbi", "bid_price", "lookahead"):
            with Allocator(spec, policy, journal=Path(folder, policy)) as allocator:
                seconds = _time_each(allocator, rows)
            median, high = 1e3 * np.quantile(seconds, [0.5, 0.99])
            print(
                f"Live {policy}, raw rows and a journal: median {median:.1f} ms, 99% {high:.1f} ms"
            )


def _time_each(allocator, rows):
    seconds = []
    for row in rows:
        started = time.perf_counter()
        try:
            allocator.decide(**row)
        except InputError:  # Some rows have no nights.
            continue
        seconds.append(time.perf_counter() - started)
    return seconds


def restart():
    """Time `rabbi decide` for one answer, including its start-up and reading a long journal."""
    with tempfile.TemporaryDirectory() as folder:
        rows = _held_out_rows(_JOURNAL_START, folder)
        spec = Path(folder, "spec.yaml")
        _fill_journal(spec, rows)
        line = json.dumps(rows[-1] | {"commit": False})
        for title, flags in (("", []), (", another capacity", ["--set", "problem.capacity=220"])):
            timing = timed("decide", spec, "--policy", "lookahead", *flags, input=line)
            print(f"A restart from {_RECORDS:,} records{title}: {timing.seconds:.1f} s")


def _fill_journal(spec, rows):
    """Decide requests, and release the cancelled ones at once, until the journal is full."""
    records = 0
    with Allocator(spec, "greedy") as allocator:
        for id, row in enumerate(rows):
            try:
                allocator.decide(id=id, **row)
                records += 1
                if row["IsCanceled"] == "1" and records < _RECORDS:
                    allocator.release(id)
                    records += 1
            except InputError:  # Some rows have no nights.
                continue
            if records == _RECORDS:
                return
    raise ValueError(f"the rows make only {records:,} records")


def _held_out_rows(day, folder):
    """Import the hotel as it was on a day, and return the later rows in order of booking."""
    rows = hotel_rows()
    log = Path(folder, "log.csv")
    _write_as_known_on(day, rows, log)
    import_hotel(log, folder, *CALENDAR, "--where", f"booked < DATE '{day:%Y-%m-%d}'", rooms=210)
    later = [row for row in rows if _booked(row) >= day]
    return sorted(later, key=_booked)


def _booked(row):
    arrival = " ".join(row[f"ArrivalDate{part}"] for part in ("Year", "Month", "DayOfMonth"))
    return datetime.strptime(arrival, "%Y %B %d") - timedelta(days=int(row["LeadTime"]))


def _write_as_known_on(day, rows, path):
    """Write the hotel's rows without the cancellations made on or after `day`."""
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0].keys())
        writer.writeheader()
        for row in rows:
            is_later = datetime.fromisoformat(row["ReservationStatusDate"]) >= day
            writer.writerow(row | {"IsCanceled": 0} if is_later else row)
