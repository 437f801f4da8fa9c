"""Live decisions in episodes."""

from pathlib import Path

from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.controls import (
    Json,
    Line,
    commits,
    refuse_other_keys,
    reported_outcome,
    request_id,
)
from rabbi_cli.live.episodes.answers import act, settle
from rabbi_cli.live.episodes.ledger import DecidedRequest, Ledger
from rabbi_cli.live.episodes.parsing import RequestParser
from rabbi_cli.live.episodes.repeats import check_same_report, check_same_request
from rabbi_cli.live.journal import Journal
from rabbi_cli.live.journal_header import journal_header
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.selection import tuned_policy
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn

_OBSERVE_KEYS = ("observe", "outcome", "option", "commit", "id", "episode")


class EpisodeDecider:
    def __init__(self, spec: Spec, cell: Cell, journal: Path | None) -> None:
        self._cell, self._problem = cell, cell.setting.problem
        self._parser, chosen = RequestParser(cell.variant, cell.setting), tuned_policy(spec, cell)
        self._ledger = ledger = Ledger(cell, chosen, self._parser)
        self.journal: Journal | None = None
        if journal is not None:
            header = journal_header(spec, cell, chosen)
            self.journal = Journal(journal, header, ledger.restore)
        if ledger.real_stock and (when := ledger.real_stock.first_oversold()):
            warn(
                f"{journal}: its decisions oversold the stock, first at {when}. What is "
                "oversold counts as full."
            )

    def answer(self, line: Line) -> Json:
        if not (self._problem.dynamics.certain or line.keys().isdisjoint(("observe", "outcome"))):
            return self._observe(line)
        releases = "release" in self._parser.controls(line)
        return self._release(line) if releases else self.decide(line)

    def decide(self, line: Line) -> Json:
        controls, ledger = self._parser.controls(line), self._ledger
        # A raw log may have a column of this name.
        if "amend" in line and "id" not in line and str(line["amend"]) in ledger.decided:
            raise InputError(
                "amend: only a calendar supports this; release the request, and send a new one"
            )
        id, commit = request_id(line.get("id")), commits(controls)
        if id is not None and (earlier := ledger.decided.get(str(id))):
            # The id alone is enough to get the answer again.
            if line.keys() - {"id", "commit"}:
                check_same_request(earlier, self._parser.read(line), controls)
            return earlier.record["answer"]
        request = ledger.resolved(self._parser.read(line))
        ledger.make_room_for(episode := ledger.episode(request.episode))
        with episode.transaction(request, commit) as state:
            event, holds = ledger.arrival(state, episode, request)
            full = ledger.real_stock.full(holds) if ledger.real_stock else []
            requests = state.present(event)
            options, answer = act(state, requests, controls, full, event.real)
            if commit and id is None and state.problem.dynamics.awaits_response(options):
                raise InputError("the request needs an `id`, so that its outcome can be reported")
            answer = {"id": id, **answer}
            if self._parser.calendar and self._parser.calendar.lead_periods:
                answer["full_nights"] = full
            if self._cell.variant.source.labels or "episode" in line:
                answer["episode"] = request.episode
            if commit:
                self._write(record := ledger.record(request, episode, answer))
                decided = DecidedRequest(
                    record, episode, event._replace(options=options), holds, requests
                )
                ledger.enter_decision(decided, request)
        return answer

    def _observe(self, line: Line) -> Json:
        if "observe" not in line:
            raise InputError("an `outcome` needs the key `observe`, which gives the request's id")
        refuse_other_keys(line, _OBSERVE_KEYS, "an `observe` line")
        line = {**line, "outcome": reported_outcome(line)}
        ledger, commit, decided = self._ledger, commits(line), self._decided("observe", line)
        report, id = ledger.report(decided, line["outcome"]), request_id(line["observe"])
        if "id" in line and str(request_id(line["id"])) != str(id):
            raise InputError(f"id: it must match `observe`, which is {id!r}")
        if decided.observed is not None:
            check_same_report(decided, report, line)
            return decided.observed[1]
        if decided.released is not None:
            raise InputError(f"observe: {id!r} was released, so it can't have an outcome")
        ledger.make_room_for(decided.episode)
        with decided.episode.transaction(None, commit) as state:
            report, answer = settle(state, report, line)
            answer = {"observe": id, "outcome": line["outcome"], "id": id, **answer}
            if "episode" in (first := decided.record["answer"]):
                answer["episode"] = first["episode"]
            if commit:
                self._write({"answer": answer})
                ledger.enter_report(decided, report, answer)
        return answer

    def _decided(self, key: str, line: Line) -> DecidedRequest:
        id = request_id(line[key])
        if id is None or (decided := self._ledger.decided.get(str(id))) is None:
            raise InputError(f"{key}: no request has the id {id!r}")
        return decided

    def _release(self, line: Line) -> Json:
        refuse_other_keys(line, ("release", "commit", "id", "episode"), "a release")
        ledger, id, commit = self._ledger, request_id(line["release"]), commits(line)
        if (decided := self._decided("release", line)).released is not None:
            return decided.released
        ledger.make_room_for(decided.episode)
        with decided.episode.transaction(None, commit) as state:
            state.apply(event := ledger.cancellation(state, decided))
            option = decided.final_option(state.problem.dynamics)
            answer = {"release": id, "option": option, "stock": state.stock}
            if commit:
                self._write({"answer": answer})
                ledger.enter_release(decided, event, answer)
        return answer

    def _write(self, record: Json) -> None:
        if self.journal is not None:
            self.journal.append(
                record | {"real_stock": True} if self._ledger.real_stock else record
            )
