"""A line that is sent again in an episode gets its first answer, if it says the same."""

import json
from collections.abc import Iterator

from rabbi_cli.live.controls import Json, Line, action_in, options_named
from rabbi_cli.live.episode import Report
from rabbi_cli.live.ledger import Decided
from rabbi_cli.live.parsing import ParsedRequest
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import rounded

#: A key, its first value and its value now.
_Difference = tuple[str, object, object]


def check_same_request(decided: Decided, request: ParsedRequest, controls: Line) -> None:
    for differences in (_differences(decided.record, request), _other_action(decided, controls)):
        for key, first, now in differences:
            raise InputError(
                f"id: {controls['id']!r} belongs to an earlier request, whose {key} was {first!r} "
                f"and not {now!r}"
            )


def check_same_report(observed: tuple[Report, Json], report: Report, line: Line) -> None:
    (first, answer), place = observed, f"observe: {line['observe']!r} already has the"
    if report.response != first.response:
        before, now = (json.dumps(keys["outcome"]) for keys in (answer, line))
        raise InputError(f"{place} outcome {before}, and not {now}")
    option = answer["option"] or "reject"
    if "option" in line and (line["option"] or "reject") != option:
        raise InputError(f"{place} option {option!r}, and not {line['option']!r}")


def _other_action(decided: Decided, controls: Line) -> Iterator[_Difference]:
    if "option" in controls:
        given = "reject" if controls["option"] is None else controls["option"]
        type = int(decided.event.incoming.type[0])
        if options_named(decided.episode.problem, type, given) != decided.event.options:
            yield "option", action_in(decided.record["answer"]) or "reject", given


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
