"""Live decisions in episodes."""

import logging
from collections.abc import Iterator
from pathlib import Path

from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.controls import Json, Line, commits, recorded_action, request_id
from rabbi_cli.live.episode import Event, State
from rabbi_cli.live.journal import Journal
from rabbi_cli.live.journal_header import journal_header
from rabbi_cli.live.ledger import Decided, Ledger
from rabbi_cli.live.parsing import ParsedRequest, RequestParser
from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.base import decision_of
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.single import tuned_policy
from rabbi_cli.simulation.scores import named_scores
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import rounded


class EpisodeDecider:
    def __init__(self, spec: Spec, cell: Cell, journal: Path | None) -> None:
        self._cell = cell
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
            return self._repeated(earlier.record, line, controls)
        request = ledger.resolved(self._parser.read(line))
        ledger.make_room_for(episode := ledger.episode(request.episode))
        with episode.working(request, commit) as state:
            event, holds = ledger.arrival(state, episode, request)
            full = ledger.real_stock.full(holds) if ledger.real_stock else []
            action, answer = _act(state, event, controls, full)
            answer = {"id": id, **answer}
            if self._parser.calendar and self._parser.calendar.lead:
                answer["full_nights"] = full
            if self._cell.variant.source.labels or "episode" in line:
                answer["episode"] = request.episode
            if commit:
                self._write(record := ledger.record(request, episode, answer))
                decided = Decided(record, episode, event._replace(action=action), holds)
                ledger.enter_decision(decided, request)
        return answer

    def _repeated(self, record: Json, line: Line, controls: Line) -> Json:
        """A request that is sent again gets its first answer, and so does its id alone."""
        if line.keys() - {"id", "commit"}:
            for key, first, now in _differences(record, self._parser.read(line), controls):
                raise InputError(
                    f"id: {line['id']!r} belongs to an earlier request, whose {key} was {first!r} "
                    f"and not {now!r}"
                )
        return record["answer"]

    def _release(self, line: Line) -> Json:
        for key in line.keys() - {"release", "commit", "id", "episode"}:
            raise InputError(f"a release takes no {key!r}")
        ledger, id, commit = self._ledger, request_id(line["release"]), commits(line)
        if id is None or (decided := ledger.decided.get(str(id))) is None:
            raise InputError(f"release: no request has the id {id!r}")
        if decided.released is not None:
            return decided.released
        ledger.make_room_for(decided.episode)
        with decided.episode.working(None, commit) as state:
            state.apply(event := ledger.undoing(state, decided))
            option = decided.record["answer"]["option"]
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


def _act(state: State, event: Event, controls: Line, full: list[str]) -> tuple[int, Json]:
    """Take the recorded decision or else, unless the real stock is `full`, the policy's."""
    requests = state.present(event)
    problem, type = state.problem, int(requests.type[0])
    recorded = recorded_action(problem, requests, controls, full)
    assert state.policy is not None
    decision = decision_of(state.policy.decide(requests))
    action = recorded if recorded is not None else REJECT if full else int(decision.actions[0])
    reward = state.step(requests, event._replace(action=action))
    scores = named_scores(problem, requests, decision)
    return action, {
        "period": int(requests.period[0]),
        "type": problem.types[type],
        "option": None if action == REJECT else problem.option_names_of(type)[action],
        "reward": rounded(reward),
        "stock": state.stock,
        "scores": {name: rounded(score) for name, score in scores.items()},
    }


def _differences(
    record: Json, request: ParsedRequest, controls: Line
) -> Iterator[tuple[str, object, object]]:
    """Each field that both the record and the request have, with its two values, if they differ."""
    answer, given = record["answer"], record["request"]
    fields: list[tuple[str, object, object]] = [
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
    if "option" in controls:
        option = "reject" if controls["option"] is None else str(controls["option"])
        fields.append(("option", answer["option"] or "reject", option))
    return (field for field in fields if field[1] != field[2])
