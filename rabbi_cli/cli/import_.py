"""`rabbi import`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rabbi_cli.cli.console import exit_status, say
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.shell import command_line

if TYPE_CHECKING:
    from rabbi_cli.experiment.import_flags import ImportFlags
    from rabbi_cli.importing.log import RawLog


#: Where an earlier spec was kept, the lines of the summary, and the warnings.
_Imported = tuple[Path | None, Iterator[str], Iterator[str]]


def _flag(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def import_log(
    log: Annotated[
        Path, Argument(metavar="LOG", help="CSV, JSON, .xlsx or Parquet, zipped or not.")
    ],
    out: Annotated[Path, _flag("DIR", "Where spec.yaml and the clean log go.")],
    time: Annotated[str, _flag("COL", "When the request came.")],
    period: Annotated[
        str,
        _flag("LENGTH", "1d counts nights. With a shorter one, such as 15min, times are exact."),
    ],
    capacity: Annotated[list[str], _flag("N", "The stock. With --resource also NAME=N, repeated.")],
    sheet: Annotated[str | None, _flag("NAME", "The workbook's sheet that has the log.")] = None,
    names: Annotated[
        str | None, _flag("A,B,C", "The columns' names, for a file without a header.")
    ] = None,
    column: Annotated[
        list[str] | None, _flag("NAME=SQL", "A derived column, in DuckDB's SQL. Repeatable.")
    ] = None,
    where: Annotated[list[str] | None, _flag("SQL", "Keep only these rows. Repeatable.")] = None,
    type: Annotated[
        list[str] | None, _flag("COL", "A category known when the request comes. Repeatable.")
    ] = None,
    reward: Annotated[str | None, _flag("COL", "The request's reward. Default: 1.")] = None,
    end: Annotated[str | None, _flag("COL", "When its use ends.")] = None,
    duration: Annotated[str | None, _flag("COL", "How long its use lasts.")] = None,
    duration_unit: Annotated[str | None, _flag("LENGTH", "Such as h. Default: periods.")] = None,
    start: Annotated[str | None, _flag("COL", "When its use starts: a booking ahead.")] = None,
    resource: Annotated[str | None, _flag("COL", "A separate pool for each value.")] = None,
    upgrade: Annotated[
        list[str] | None, _flag("FROM=TO", "A request for one pool may get another. Repeatable.")
    ] = None,
    id: Annotated[str | None, _flag("COL", "Names a request. Default: its line number.")] = None,
    quantity: Annotated[str | None, _flag("COL", "The units that it takes. Default: 1.")] = None,
    cancelled: Annotated[str | None, _flag("COL", "When it was cancelled; empty if never.")] = None,
    overbooking_cost: Annotated[
        str | None, _flag("X", "Allow overbooking, at this cost for each unit and period.")
    ] = None,
    lag: Annotated[
        str | None,
        _flag(
            "LENGTH",
            "How far back a trace lies. Default: 364d with --start, else 7d. With --episode, a "
            "number of episodes.",
        ),
    ] = None,
    first_played: Annotated[
        str | None,
        Option(
            "--from", metavar="DATE", help="Play the starts from then on. Default: after a lag."
        ),
    ] = None,
    episode: Annotated[
        str | None,
        _flag(
            "LENGTH", "Instead of one calendar, a fresh stock for each day, week or such length."
        ),
    ] = None,
    reward_step: Annotated[
        float | None,
        _flag("RATIO", "With --episode, the ratio between reward bins. Default: 1.25."),
    ] = None,
    day_first: Annotated[bool, Option("--day-first", help="03/04/2016 is 3 April.")] = False,
    month_first: Annotated[bool, Option("--month-first", help="03/04/2016 is 4 March.")] = False,
    decimal: Annotated[str | None, _flag("MARK", "The decimal mark, a point or a comma.")] = None,
    timezone: Annotated[
        str | None, _flag("ZONE", "The clock of dates and periods, such as Europe/Lisbon.")
    ] = None,
) -> None:
    """Turn a raw log into a spec that compares policies on it."""
    arguments = dict(locals())
    with exit_status():
        from rabbi_cli.importing.log import read_raw_log

        raw = read_raw_log(log, _checked_flags(arguments))
        backup, summary, warnings = (_episodes if raw.flags.episode else _calendar)(raw, log, out)
        print("\n".join(summary), flush=True)
        for warning in warnings:
            say(f"warning: {warning}")
        if backup:
            say(f"The spec that was there is now {backup}.")
        say(f"Next: rabbi run {command_line(out / 'spec.yaml')}")


def _calendar(raw: "RawLog", source: Path, out: Path) -> _Imported:
    from rabbi_cli.importing import booking_audit, bookings

    log = bookings.CalendarImport.of(raw)
    backup = bookings.write_calendar(log, source, out)
    return backup, booking_audit.summary(log), booking_audit.warnings(log)


def _episodes(raw: "RawLog", source: Path, out: Path) -> _Imported:
    from rabbi_cli.importing import episode_audit, episodes

    log = episodes.EpisodeImport.of(raw)
    return (
        episodes.write_episodes(log, source, out),
        episode_audit.summary(log),
        episode_audit.warnings(log),
    )


def _checked_flags(arguments: dict[str, Any]) -> "ImportFlags":
    import pydantic

    from rabbi_cli.experiment.import_flags import ImportFlags
    from rabbi_cli.experiment.validation_errors import spec_errors

    if arguments["day_first"] and arguments["month_first"]:
        raise InputError("give --day-first or --month-first, not both")
    order = arguments["day_first"] if arguments["day_first"] or arguments["month_first"] else None
    keys = {name: field.alias or name for name, field in ImportFlags.model_fields.items()}
    given = {key: arguments[name] for name, key in keys.items() if name in arguments}
    given["names"] = (
        [name.strip() for name in arguments["names"].split(",")] if arguments["names"] else []
    )
    try:
        flags = ImportFlags.model_validate(
            given | {"log": arguments["log"].name, "day_first": order}
        )
        flags.check()
    except (pydantic.ValidationError, SpecError) as error:
        invalid = error if isinstance(error, SpecError) else spec_errors(error)[0]
        raise InputError(f"--{str(invalid.keys[0]).replace('_', '-')}: {invalid.cause}") from None
    return flags
