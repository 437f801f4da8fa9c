"""Where the configs and the data sets are, and the flags that several benchmarks share."""

import csv
import os
import shlex
from pathlib import Path

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
OWN_POLICIES = Path(__file__).resolve().with_name("own_policies.py")
DATA = Path(os.environ["RABBI_DATA"]).resolve() if os.environ.get("RABBI_DATA") else None

#: The hotel's flags, except for the capacity and the cancellations.
HOTEL = shlex.split("""
    --column "arrival=strptime(concat_ws(' ', ArrivalDateYear, ArrivalDateMonth, \
ArrivalDateDayOfMonth), '%Y %B %d')"
    --column "booked=arrival - to_days(LeadTime)"
    --column "nights=StaysInWeekendNights + StaysInWeekNights"
    --column "revenue=ADR * nights"
    --time booked --start arrival --duration nights --reward revenue --period 1d
""")
CANCELLATIONS = shlex.split("""
    --column "cancelled=CASE WHEN IsCanceled = 1 THEN ReservationStatusDate END"
    --cancelled cancelled
""")

#: The chargers' flags, except for the capacity.
CHARGERS = shlex.split("--time created --end ended --reward kwhTotal --period 15min")


def overrides(settings):
    """Return a `--set` flag for each setting."""
    flags = []
    for setting in settings:
        flags += ["--set", setting]
    return flags


def hotel_rows():
    """Return the rows of the hotel's export, each as a dict of texts."""
    with (DATA / "resort_hotel.csv").open() as file:
        return list(csv.DictReader(file))
