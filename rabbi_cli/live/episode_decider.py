"""Live decisions in episodes."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.controls import (
    Json,
    Line,
    action_in,
    commits,
    options_named,
    request_id,
)
from rabbi_cli.live.episode import Report
from rabbi_cli.live.episode_answers import act, settle
from rabbi_cli.live.journal import Journal
from rabbi_cli.live.journal_header import journal_header
from rabbi_cli.live.ledger import Decided, Ledger
from rabbi_cli.live.parsing import ParsedRequest, RequestParser
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.single import tuned_policy
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import rounded

#: A key, its first value and its value now.
_Difference = tuple[str, object, object]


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
            logging.getLogger("rabbi").warning(
                f"warning: {journal}: its decisions oversold the stock, first at {when}. What is "
                "oversold counts as full."
            )

    def answer(self, line: Line) -> Json:
        if "observe" in line and not self._problem.dynamics.certain:
            return self._observe(line)
        releases = "release" in self._parser.without_columns(line)
        return self._release(line) if releases else self.decide(line)

    def decide(self, line: Line) -> Json:
        controls, ledger = self._parser.without_columns(line), self._ledger
        # A raw log may have a column of this name.
        if "amend" in line and "id" not in line and str(line["amend"]) in ledger.decided:
            raise InputError(
                "amend: this needs a calendar; release the request, and send a new one"
            )
        id, commit = request_id(line.get("id")), commits(controls)
        if id is not None and (earlier := ledger.decided.get(str(id))):
            return self._repeated(earlier, line, controls)
        request = ledger.resolved(self._parser.read(line))
        ledger.make_room_for(episode := ledger.episode(request.episode))
        with episode.working(request, commit) as state:
            event, holds = ledger.arrival(state, episode, request)
            full = ledger.real_stock.full(holds) if ledger.real_stock else []
            requests = state.present(event)
            options, answer = act(state, requests, controls, full, event.real)
            answer = {"id": id, **answer}
            if self._parser.calendar and self._parser.calendar.lead:
                answer["full_nights"] = full
            if self._cell.variant.source.labels or "episode" in line:
                answer["episode"] = request.episode
            if commit:
                self._write(record := ledger.record(request, episode, answer))
                decided = Decided(record, episode, event._replace(options=options), holds, requests)
                ledger.enter_decision(decided, request)
        return answer

    def _repeated(self, decided: Decided, line: Line, controls: Line) -> Json:
        """A request that is sent again gets its first answer, and so does its id alone."""
        if line.keys() - {"id", "commit"}:
            request = self._parser.read(line)
            differences = [
                *_differences(decided.record, request),
                *self._other_action(decided, controls),
            ]
            for key, first, now in differences:
                raise InputError(
                    f"id: {line['id']!r} belongs to an earlier request, whose {key} was {first!r} "
                    f"and not {now!r}"
                )
        return decided.record["answer"]

    def _other_action(self, decided: Decided, controls: Line) -> Iterator[_Difference]:
        if "option" in controls:
            problem, type = decided.episode.problem, int(decided.event.incoming.type[0])
            if options_named(problem, type, controls["option"]) != decided.event.options:
                first = action_in(decided.record["answer"]) or "reject"
                yield (
                    "option",
                    first,
                    "reject" if controls["option"] is None else controls["option"],
                )

    def _observe(self, line: Line) -> Json:
        for key in sorted(
            line.keys() - {"observe", "outcome", "option", "commit", "id", "episode"}
        ):
            raise InputError(f"an `observe` line takes no {key!r}")
        if "outcome" not in line:
            raise InputError("an `observe` line needs its `outcome`, which is null for no sale")
        if isinstance(reported := line["outcome"], np.generic):
            line = {**line, "outcome": reported.item()}
        ledger, commit, decided = self._ledger, commits(line), self._decided("observe", line)
        report, id = ledger.report(decided, line["outcome"]), request_id(line["observe"])
        if decided.observed is not None:
            return _repeated_report(decided.observed, report, line)
        if decided.released is not None:
            raise InputError(f"observe: {id!r} was released, so it can have no outcome")
        ledger.make_room_for(decided.episode)
        with decided.episode.working(None, commit) as state:
            report, answer = settle(state, report, line)
            answer = {"observe": id, "outcome": line["outcome"], "id": id, **answer}
            if "episode" in (first := decided.record["answer"]):
                answer["episode"] = first["episode"]
            if commit:
                self._write({"answer": answer})
                ledger.enter_report(decided, report, answer)
        return answer

    def _decided(self, key: str, line: Line) -> Decided:
        id = request_id(line[key])
        if id is None or (decided := self._ledger.decided.get(str(id))) is None:
            raise InputError(f"{key}: no request has the id {id!r}")
        return decided

    def _release(self, line: Line) -> Json:
        for key in line.keys() - {"release", "commit", "id", "episode"}:
            raise InputError(f"a release takes no {key!r}")
        ledger, id, commit = self._ledger, request_id(line["release"]), commits(line)
        if (decided := self._decided("release", line)).released is not None:
            return decided.released
        ledger.make_room_for(decided.episode)
        with decided.episode.working(None, commit) as state:
            state.apply(event := ledger.undoing(state, decided))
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


def _repeated_report(observed: tuple[Report, Json], report: Report, line: Line) -> Json:
    """An outcome that is sent again gets its first answer."""
    first, answer = observed
    place = f"observe: {line['observe']!r} already has the"
    if report.response != first.response:
        before, now = (json.dumps(keys["outcome"]) for keys in (answer, line))
        raise InputError(f"{place} outcome {before}, and not {now}")
    if "option" in line and (line["option"] or "reject") != (
        option := answer["option"] or "reject"
    ):
        raise InputError(f"{place} option {option!r}, and not {line['option']!r}")
    return answer


def _differences(record: Json, request: ParsedRequest) -> Iterator[_Difference]:
    """Each field that both the record and the request have, with its two values, if they differ."""
    answer, given = record["answer"], record["request"]
    fields: list[_Difference] = [
        ("episode", record["episode"], request.episode),
        ("type", answer["type"], request.type),
    ]
    if given["period"] is None:
        fields.append(("period", answer["period"], max(answer["period"], request.period)))
    else:
        fields.append(("period", given["period"], request.period))
    if request.reward is not None and (given["reward"] is not None or answer["option"]):
        first = answer["reward"] if given["reward"] is None else rounded(given["reward"])
        fields.append(("reward", first, rounded(request.reward)))
    return (field for field in fields if field[1] != field[2])
