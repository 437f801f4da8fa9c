"""Check that a repeated line matches the original, so that it can get the same answer."""

import json
from collections.abc import Iterator

from rabbi_cli.live.controls import Json, Line, action_in, options_named
from rabbi_cli.live.episodes.episode import ReportedOutcome
from rabbi_cli.live.episodes.ledger import DecidedRequest
from rabbi_cli.live.episodes.parsing import ParsedRequest
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import rounded

#: A key, its original value and its new value.
_Difference = tuple[str, object, object]


def check_same_request(decided: DecidedRequest, request: ParsedRequest, controls: Line) -> None:
    other_action = _other_action(decided, decided.record["answer"], controls)
    for differences in (_differences(decided.record, request), other_action):
        for key, first, now in differences:
            raise InputError(
                f"id: {controls['id']!r} belongs to an earlier request, whose {key} was {first!r} "
                f"and not {now!r}"
            )


def check_same_report(decided: DecidedRequest, report: ReportedOutcome, line: Line) -> None:
    assert decided.observed is not None
    (first, answer), prefix = decided.observed, f"observe: {line['observe']!r} already has the"
    if report.response != first.response:
        before, now = (json.dumps(keys["outcome"]) for keys in (answer, line))
        raise InputError(f"{prefix} outcome {before}, and not {now}")
    for _, option, given in _other_action(decided, answer, line):
        raise InputError(f"{prefix} option {option!r}, and not {given!r}")


def _other_action(decided: DecidedRequest, answer: Json, controls: Line) -> Iterator[_Difference]:
    if "option" in controls:
        problem, type = decided.episode.problem, int(decided.event.incoming.type[0])
        first, now = action_in(answer), controls["option"]
        if options_named(problem, type, first) != options_named(problem, type, now):
            yield "option", first or "reject", "reject" if now is None else now


def _differences(record: Json, request: ParsedRequest) -> Iterator[_Difference]:
    """Yield each field in which the record and the request differ, with its two values."""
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
