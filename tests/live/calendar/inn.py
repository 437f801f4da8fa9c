"""A small inn, with its export and lines that have the export's columns, and a busy hotel."""

import json
import shlex
from pathlib import Path

from rabbi_cli import Allocator
from tests.calendars import calendar, random_bookings
from tests.helpers import rabbi

SPEC = "inn/spec.yaml"
HEADER = "ref,booked,arrival,nights,revenue"
FLAGS = "--time booked --start arrival --duration nights --reward revenue --period 1d"
#: A stay that is in nobody's way.
EARLIER = "E,2025-03-01,2025-04-01,1,100"
#: A request for two nights from 1 June.
N = {"ref": "N", "booked": "2025-03-02", "arrival": "2025-06-01", "nights": 2, "revenue": 200}
#: The options of `imported` for an export with the further column `gone`.
WITH_CANCELLATIONS = {"more": "gone", "flags": "--id ref --capacity 1 --cancelled gone"}


def imported(*rows, more="", flags="--id ref --capacity 1", status=0):
    """Import an export with these rows. `more` names the columns after the usual ones."""
    header = ",".join(filter(None, [HEADER, more]))
    Path("export.csv").write_text("\n".join([header, *rows]) + "\n", encoding="utf-8")
    words = shlex.split(f"{FLAGS} {flags}")
    return rabbi("import", "export.csv", "--out", "inn", *words, status=status)


def answer(line, policy="greedy", **options):
    """The answer of a new process, in effect."""
    with Allocator(SPEC, policy, **options) as allocator:
        return allocator.answer(line)


def free(arrival="2025-06-01", **keys):
    """The free rooms of each pool on one night."""
    line = N | {"ref": "?", "arrival": arrival, "nights": 1, "option": None, "commit": False}
    return list(answer(line | keys)["stock"].values())


def decide(*lines, policy="greedy", flags="", status=0):
    """Run `rabbi decide`."""
    text = "".join(json.dumps(line) + "\n" for line in lines)
    return rabbi("decide", SPEC, "--policy", policy, *flags.split(), input=text, status=status)


def busy_log():
    """About 800 bookings that were made by day 30, none of them cancelled."""
    bookings = random_bookings(0, 900, 40)
    return [booking._replace(cancelled=None) for booking in bookings if booking.time <= 30]


def busy(policy, **problem):
    """An allocator for the busy log, with 30 rooms."""
    return Allocator(calendar(busy_log(), 30, policy, **problem))
