"""Random days at a hotel, checked against a plain model of its rooms."""

import random
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import pytest

from rabbi_cli import Allocator, InputError
from tests.calendars import POLICIES
from tests.live.calendar.inn import SPEC, imported

SPELLINGS = {"twin": ["twin", "Twin", " TWIN"], "suite": ["suite", "Suite "]}


def day_text(day):
    return str(date(2025, 3, 1) + timedelta(day))


@dataclass(frozen=True)
class Stay:
    booked: int
    arrival: int
    nights: int
    revenue: int
    room: str
    rooms: int
    gone: int | None = None

    @property
    def use(self):
        return self.arrival, self.nights, self.room, self.rooms


class Sent(NamedTuple):
    line: dict
    answer: dict
    stay: Stay


class Hotel:
    """The model is `stays`: what has really been booked. An export shows it, now or a bit late."""

    def __init__(self, seed, policies, upgrades):
        self.random = random.Random(seed)
        self.policies = policies
        self.upgrades = upgrades
        self.today = 0
        self.capacity = {"twin": 3, "suite": 2}
        self.allocator = None
        self.stays = {room: Stay(-30, -25, 1, 90, room, 1) for room in SPELLINGS}
        self.stays["first"] = Stay(0, 1, 1, 90, "twin", 1)
        #: Every version that each booking has had.
        self.versions = {}
        #: Each request that was sent.
        self.sent = {}
        self.late_export = None
        self.take_export(dict(self.stays))

    # The model.

    def in_use(self, night, rooms, without=None):
        return sum(
            stay.rooms
            for ref, stay in self.stays.items()
            if ref != without and stay.gone is None and stay.room in rooms
            if stay.arrival <= night < stay.arrival + stay.nights
        )

    def fits(self, stay, without=None):
        """Whether each night has room. With upgrades, a twin may use what the suites leave."""
        if not self.upgrades:
            return self.fits_in([stay.room], stay, without)
        if stay.room == "suite" and not self.fits_in(["suite"], stay, without):
            return False
        return self.fits_in(["twin", "suite"], stay, without)

    def fits_in(self, rooms, stay, without):
        capacity = sum(self.capacity[room] for room in rooms)
        nights = range(stay.arrival, stay.arrival + stay.nights)
        return all(self.in_use(night, rooms, without) + stay.rooms <= capacity for night in nights)

    def book(self, ref, stay):
        self.stays[ref] = stay
        self.versions.setdefault(ref, set()).add(stay.use)

    def check_nothing_is_lost(self):
        for ref, stay in self.stays.items():
            shown = self.allocator.show(ref)
            assert shown["active"] == (stay.gone is None), ref
            if shown["active"]:
                wanted = day_text(stay.arrival), day_text(stay.arrival + stay.nights), stay.rooms
                assert (shown["start"], shown["end"], shown["quantity"]) == wanted, ref

    # Making up bookings.

    def new_stay(self, booked=None):
        if booked is None:
            booked = self.today
        draw = self.random.randint
        room = self.random.choice(list(SPELLINGS))
        return Stay(booked, booked + draw(0, 6), draw(1, 3), draw(20, 400), room, draw(1, 2))

    def new_ref(self):
        return f"r{self.random.getrandbits(40):x}"

    def some_active(self):
        refs = [r for r, s in self.stays.items() if s.gone is None and s.arrival >= self.today]
        return self.random.choice(refs) if refs else None

    def line(self, ref, stay):
        return {
            "ref": ref,
            "booked": day_text(stay.booked),
            "arrival": day_text(stay.arrival),
            "nights": stay.nights,
            "revenue": stay.revenue,
            "room": self.random.choice(SPELLINGS[stay.room]),
            "rooms": stay.rooms,
        }

    # What can happen.

    def request(self, booked=None):
        ref = self.new_ref()
        stay = self.new_stay(booked)
        line = self.line(ref, stay)
        quote = self.allocator.answer(line | {"commit": False})
        answer = self.allocator.answer(line)
        assert quote == answer
        self.check_decision(answer, self.fits(stay))
        self.sent[ref] = Sent(line, answer, stay)
        if answer["option"]:
            self.book(ref, stay)

    def check_decision(self, answer, fits):
        assert fits or not answer["option"]
        if self.policy == "greedy" and not self.upgrades:
            assert bool(answer["option"]) == fits

    def late_request(self):
        self.request(booked=self.today - 2)

    def request_dated_next_month(self):
        self.request(booked=self.today + 31)

    def refused_typo(self):
        line = self.line(self.new_ref(), self.new_stay())
        typos = [
            self.line("x", self.new_stay(self.today + 365 + 31)),
            self.line("x", self.new_stay(self.today - 365)),
            line | {"arrival": day_text(self.today - 360)},
            line | {"comit": False},
            line | {"room": "siute"},
            line | {"nights": "tow"},
            {"release": "nobody"},
        ]
        with pytest.raises(InputError):
            self.allocator.answer(self.random.choice(typos))

    def repeat(self):
        if not self.sent:
            return
        ref = self.random.choice(list(self.sent))
        line, first, stay = self.sent[ref]
        now = self.stays.get(ref)
        if now is None or (now.gone is None and now.use == stay.use):
            assert self.allocator.answer(line) == first
        else:
            with pytest.raises(InputError):
                self.allocator.answer(line)

    def recorded(self):
        ref = self.new_ref()
        stay = replace(self.new_stay(), revenue=self.random.choice([0, 80]))
        if self.fits(stay) or not self.upgrades:
            self.allocator.answer(self.line(ref, stay) | {"option": "accept"})
            self.book(ref, stay)

    def amend(self):
        ref = self.some_active()
        if ref is None:
            return
        old = self.stays[ref]
        stay = self.new_stay()
        answer = self.allocator.answer(self.line(ref, stay) | {"amend": ref})
        within = old.arrival <= stay.arrival and stay.rooms <= old.rooms
        within &= stay.arrival + stay.nights <= old.arrival + old.nights
        same_pool = old.room == stay.room or self.upgrades
        self.check_decision(answer, self.fits(stay, without=ref) or (within and same_pool))
        if answer["option"]:
            self.book(ref, replace(stay, booked=old.booked))

    def release(self):
        ref = self.some_active()
        if ref is not None:
            assert self.allocator.release(ref) == self.allocator.release(ref)
            self.stays[ref] = replace(self.stays[ref], gone=self.today)

    def next_day(self):
        self.today += 1
        self.late_export = self.late_export or dict(self.stays)

    def restart(self):
        if self.allocator is not None:
            self.allocator.close()
        self.policy = self.random.choice(self.policies)
        self.allocator = Allocator(SPEC, self.policy)
        self.check_nothing_is_lost()

    def change_capacity(self):
        room = self.random.choice(list(SPELLINGS))
        self.capacity[room] = self.random.randint(self.capacity[room] if self.upgrades else 1, 5)
        self.take_export(self.export)

    def export_late(self):
        self.take_export(self.late_export or dict(self.stays))
        self.late_export = None

    def export_with_changes_made_elsewhere(self):
        sold = replace(self.new_stay(), revenue=self.random.choice([0, 80]))
        if self.fits(sold) or not self.upgrades:
            self.book(self.new_ref(), sold)
        ref = self.some_active()
        if ref is not None:
            self.stays[ref] = replace(self.stays[ref], gone=self.today, revenue=0)
        ref = self.random.choice(list(self.stays))
        moved = self.new_stay()
        is_new = moved.use not in self.versions.get(ref, ()) and ref not in SPELLINGS
        if is_new and (self.fits(moved, without=ref) or not self.upgrades):
            self.book(ref, replace(moved, booked=self.stays[ref].booked))
        self.late_export = None
        self.take_export(dict(self.stays))

    def take_export(self, stays):
        self.export = stays
        rows = []
        for ref, stay in stays.items():
            gone = "" if stay.gone is None else day_text(stay.gone)
            rows.append(",".join([*map(str, self.line(ref, stay).values()), gone]))
        flags = "--id ref --resource room --quantity rooms --cancelled gone --lag 7d"
        flags += "".join(f" --capacity {room}={units}" for room, units in self.capacity.items())
        if self.upgrades:
            flags += " --upgrade twin=suite"
        imported(*rows, more="room,rooms,gone", flags=flags)
        self.restart()


#: How often each thing happens.
WEIGHTS = {
    Hotel.request: 30,
    Hotel.late_request: 3,
    Hotel.request_dated_next_month: 1,
    Hotel.refused_typo: 6,
    Hotel.repeat: 8,
    Hotel.recorded: 3,
    Hotel.amend: 10,
    Hotel.release: 10,
    Hotel.next_day: 8,
    Hotel.restart: 3,
    Hotel.change_capacity: 1,
    Hotel.export_late: 2,
    Hotel.export_with_changes_made_elsewhere: 3,
}


@pytest.mark.parametrize("upgrades", [False, True])
@pytest.mark.parametrize(("seed", "policies"), [(0, ["greedy"]), (3, POLICIES)])
def test_no_decision_oversells_a_night_and_nothing_answered_is_lost(seed, policies, upgrades):
    hotel = Hotel(seed, policies, upgrades)
    for action in hotel.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=300):
        action(hotel)
    hotel.restart()
    assert sum(stay.gone is None for stay in hotel.stays.values()) > 20
