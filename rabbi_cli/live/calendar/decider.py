"""Live decisions on a calendar."""

import math
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import numpy as np

from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.calendar.answers import (
    answer_for,
    full_periods,
    is_active,
    option_name,
    stock_after,
    warn_if_not_exported,
    warn_if_oversold,
)
from rabbi_cli.live.calendar.book import Book, BookEntry
from rabbi_cli.live.calendar.events import BookingEvent, EventReader, LiveCalendar
from rabbi_cli.live.calendar.parsing import FIELDS, BookingLines, Texts, id_text
from rabbi_cli.live.controls import (
    Json,
    Line,
    commits,
    recorded_action,
    refuse_other_keys,
    request_id,
)
from rabbi_cli.live.journal import Journal
from rabbi_cli.live.journal_header import journal_header
from rabbi_cli.model.bookings import NO_POOL, Bookings
from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.base import Policy, decision_of
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.selection import tuned_policy
from rabbi_cli.simulation.scores import named_scores
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import rounded
from rabbi_cli.support.log import warn
from rabbi_cli.support.times import WEEK, Times, time_texts


class CalendarDecider:
    """Answers lines on a calendar.

    If anything fails before an event is in the journal, the book is rebuilt without that event.
    """

    def __init__(self, spec: Spec, cell: Cell, journal: Path | None) -> None:
        policy = tuned_policy(spec, cell)
        self._live = live = LiveCalendar(
            spec, cell.variant, policy, policy.traces_used(cell.traces), journal
        )
        self._lines = BookingLines(live.log, cell.variant.experiment.import_flags)
        reader, self.journal = EventReader(live), None
        if journal is not None:
            self.journal = Journal(journal, journal_header(spec, cell, policy), reader.restore)
        self._events, self._warns_of_no_id = reader.events, live.has_ids and journal is not None
        #: None whenever the book may differ from the recorded events, so that it is rebuilt.
        self._current: Book | None = None
        try:
            with policy.running():
                warn_if_oversold(self._book, spec.source)
                warn_if_not_exported(self._book, spec.source)
        except BaseException:
            if self.journal is not None:
                self.journal.close()
            raise

    def answer(self, line: Line) -> Json:
        controls = self._lines.controls(line)
        if "release" in controls:
            return self._release(line)
        return self._amend(line, controls) if "amend" in controls else self.decide(line)

    def decide(self, line: Line) -> Json:
        controls = self._lines.controls(line)
        for key in controls.keys() & {"amend", "release"}:
            raise InputError(f"a request can't have the key {key!r}")
        id = self._lines.id_of(line)
        with self._live.policy.running():
            entry = None if id is None else self._book.find(id_text(id))
            if entry and (entry.request or self._live.has_ids):
                return self._repeated(entry, id, line, controls)
            answer = self._decided({"id": id}, self._lines.read(line), None, controls)
        if id is None and answer["option"] and commits(controls) and self._warns_of_no_id:
            self._warns_of_no_id = False
            warn(
                "a booking without an id can't be amended or released, and is counted twice once "
                "it appears in an export. Give each request the id that it will have in the export."
            )
        return answer

    @property
    def _book(self) -> Book:
        if self._current is None or not self._current.accept_new_types():
            self._current = Book(self._live, self._events)
        return self._current

    def _amend(self, line: Line, controls: Line) -> Json:
        id = request_id(line["amend"])
        with self._live.policy.running():
            entry = self._find_entry(id, "amend")
            if not is_active(earlier := self._book.row(entry)):
                raise InputError(f"amend: {id!r} was rejected or cancelled; send a new request")
            texts = self._lines.read(line, {name: entry.texts[name] for name in FIELDS})
            if self._differences(earlier, texts) or "option" in controls:
                return self._decided({"amend": id}, texts, entry, controls)
            return {"amend": id} | answer_for(self._book, earlier)

    def _release(self, line: Line) -> Json:
        refuse_other_keys(line, ("release", "commit", "id", "time"), "a release")
        id, commit = request_id(line["release"]), commits(line)
        time = -math.inf if line.get("time") is None else self._lines.time_of(line["time"])
        with self._live.policy.running():
            if (entry := self._find_entry(id, "release")).released is not None:
                return entry.released
            row = (book := self._book).row(entry)
            self._check_time(time, row)
            stock = stock_after(book, row, None, row if is_active(row) else None)
            answer = {"release": id, "option": option_name(book, row), "stock": stock}
            if commit and row.uncancelled[0]:
                before = self._recorded(entry.texts, row, max(time, book.environment.history.now))
                self._enter(book, BookingEvent(answer, before, None, self._live.export))
        return answer

    def _repeated(self, entry: BookEntry, id: str | int | None, line: Line, controls: Line) -> Json:
        """Return a repeated request's first answer or, for a row of the log, its current state."""
        request, row = entry.request, self._book.row(entry)
        first = self._live.rows([request.after]) if request and request.after else row
        answer = request.answer if request else {"id": id} | answer_for(self._book, row)
        if line.keys() - {"id", "commit"}:
            differences = self._differences(first, self._lines.read(line))
            if "option" in controls and (controls["option"] or "reject") != (
                answer["option"] or "reject"
            ):
                differences.append("option")
            if differences:
                raise InputError(
                    f"id: {id!r} belongs to an earlier request with a different {differences[0]}. "
                    'To change a booking, send {"amend": ID, ...}'
                )
        return answer

    def _decided(
        self, head: Json, texts: Texts, replacing: BookEntry | None, controls: Line
    ) -> Json:
        row, book, commit = self._live.rows([texts]), self._book, commits(controls)
        self._check_time(row.time[0], row)
        row = row._replace(time=np.maximum(row.time, book.environment.history.now))
        with book.trial(row, replacing) as requests:
            full = full_periods(book, requests)
            closed = full if self._live.log.calendar.overbooking_cost is None else []
            recorded = recorded_action(book.environment.problem, requests, controls, closed)
            decision = decision_of(self._policy_to_ask(book, commit).decide(requests))
            action = int(decision.actions[0]) if recorded is None else (*recorded, REJECT)[0]
            book.environment.check(requests, np.array([action]))
        pool = NO_POOL if action == REJECT else requests.resource_index[0, action, 0]
        row = row._replace(held=np.array([pool]))
        earlier = book.row(replacing) if replacing else None
        scores = named_scores(book.environment.problem, requests, decision)
        answer = head | answer_for(book, row)
        answer["stock"] = stock_after(book, row, row, earlier if pool != NO_POOL else None)
        answer["scores"] = {name: rounded(score) for name, score in scores.items()}
        if "full_nights" in answer:
            answer["full_nights"] = full
        if commit:
            before = None
            if replacing and earlier:
                before = self._recorded(replacing.texts, earlier, row.time[0])
            after = self._recorded(texts, row, row.time[0])
            self._enter(book, BookingEvent(answer, before, after, self._live.export))
        return answer

    def _check_time(self, time: float, row: Bookings) -> None:
        """Refuse a time that is implausibly late.

        The clock never goes back, so a mistyped year would spoil every later decision.
        """
        latest = row.end[0] + WEEK / self._live.log.calendar.period
        if time > max(latest, self._book.environment.history.now):
            raise InputError("time: it is more than a week after the booking ends; check the dates")

    def _policy_to_ask(self, book: Book, commit: bool) -> Policy:
        """Return the policy to consult, which for a dry run is a copy if it has state.

        If it can't be copied, the original is used, and the book is rebuilt afterwards.
        """
        if book.policy.stateless:
            return book.policy
        if not commit:
            with suppress(Exception):
                return deepcopy(book.policy)
        self._current = None
        return book.policy

    def _enter(self, book: Book, event: BookingEvent) -> None:
        self._current = None
        book.enter(*self._live.changes([event]))
        if self.journal is not None:
            self.journal.append(event.record)
        self._events.append(event)
        self._current = book

    def _recorded(self, texts: Texts, row: Bookings, time: float) -> Json:
        calendar = self._live.log.calendar
        times = Times(calendar.clock(np.array([time])), np.array([calendar.utc_offset]))
        pool = None if row.held[0] == NO_POOL else self._live.pools[row.held[0]]
        return {name: texts[name] for name in FIELDS} | {"time": time_texts(times)[0], "held": pool}

    def _find_entry(self, id: str | int | None, key: str) -> BookEntry:
        if id is None or (entry := self._book.find(id_text(id))) is None:
            raise InputError(f"{key}: no request has the id {id!r}")
        return entry

    def _differences(self, row: Bookings, texts: Texts) -> list[str]:
        other = self._live.rows([texts])
        return [
            "resource" if name == "pool" else name
            for name in ("start", "end", "quantity", "reward", "pool", "type")
            if getattr(row, name)[0] != getattr(other, name)[0]
        ]
