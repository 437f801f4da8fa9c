"""`rabbi import`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from rabbi_cli.cli.console import exit_status, say
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.formatting import command_line, counted, format_number

if TYPE_CHECKING:
    from rabbi_cli.experiment.recipe import Recipe
    from rabbi_cli.importing.log import RawLog


def _flag(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


def import_log(
    log: Annotated[
        Path, Argument(metavar="LOG", help="CSV, JSON, .xlsx or Parquet, zipped or not.")
    ],
    out: Annotated[Path, _flag("DIR", "Where spec.yaml and requests.csv go.")],
    time: Annotated[str, _flag("COL", "When the request came.")],
    episode: Annotated[str, _flag("LENGTH", "day, week (from Monday) or a length such as 28d.")],
    period: Annotated[str, _flag("LENGTH", "A length such as 15min or 1d.")],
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
    reward_step: Annotated[float, _flag("RATIO", "The ratio between bins of rewards.")] = 1.25,
    end: Annotated[str | None, _flag("COL", "When its use ends.")] = None,
    duration: Annotated[str | None, _flag("COL", "How long its use lasts.")] = None,
    duration_unit: Annotated[str | None, _flag("LENGTH", "Such as h. Default: periods.")] = None,
    start: Annotated[str | None, _flag("COL", "When its use starts: a booking ahead.")] = None,
    resource: Annotated[str | None, _flag("COL", "A separate pool for each value.")] = None,
    lag: Annotated[
        int | None,
        _flag("N", "Episodes between traces. Default: a year with --start, 7 for days, else 1."),
    ] = None,
    day_first: Annotated[bool, Option("--day-first", help="03/04/2016 is 3 April.")] = False,
    month_first: Annotated[bool, Option("--month-first", help="03/04/2016 is 4 March.")] = False,
    decimal: Annotated[str | None, _flag("MARK", "The decimal mark, a point or a comma.")] = None,
    timezone: Annotated[
        str | None, _flag("ZONE", "The clock of episodes and periods, such as Europe/Lisbon.")
    ] = None,
) -> None:
    """Turn a raw log into a spec that compares policies on it."""
    flags = dict(locals())
    with exit_status():
        from rabbi_cli.importing.log import read_raw_log
        from rabbi_cli.importing.write import write_import

        raw = read_raw_log(log, _recipe(flags))
        backup = write_import(raw, log, out)
        print("\n".join(_summary(raw)), flush=True)
        for warning in _warnings(raw):
            say(f"warning: {warning}")
        if backup:
            say(f"The spec that was there is now {backup}.")
        say(f"Next: rabbi run {command_line(out / 'spec.yaml')}")


def _recipe(flags: dict[str, Any]) -> "Recipe":
    import pydantic

    from rabbi_cli.experiment.recipe import Recipe
    from rabbi_cli.experiment.schema import spec_errors

    if flags["day_first"] and flags["month_first"]:
        raise InputError("give --day-first or --month-first, not both")
    order = flags["day_first"] if flags["day_first"] or flags["month_first"] else None
    given = {key: flags[key] for key in Recipe.model_fields if key in flags}
    given["names"] = [name.strip() for name in flags["names"].split(",")] if flags["names"] else []
    try:
        recipe = Recipe.model_validate(given | {"log": flags["log"].name, "day_first": order})
        recipe.check()
    except (pydantic.ValidationError, SpecError) as error:
        invalid = error if isinstance(error, SpecError) else spec_errors(error)[0]
        raise InputError(f"--{str(invalid.keys[0]).replace('_', '-')}: {invalid.cause}") from None
    return recipe


def _summary(log: "RawLog") -> Iterator[str]:
    from rabbi_cli.importing.audit import peak_use
    from rabbi_cli.importing.write import lag_of, pool_capacities

    requests, calendar, lag = log.requests, log.calendar, lag_of(log)
    yield (
        f"{counted(log.rows, 'row')} read: {counted(len(requests.lines), 'request')} kept, "
        f"{counted(log.episodes, 'episode')}, {counted(len(requests.kinds), 'type')}."
    )
    yield (
        f"Episodes run from {calendar.label(0)} to {calendar.label(log.episodes - 1)}. "
        f"The lag is {lag}, which leaves {max(0, log.episodes - lag):,} to play."
    )
    for reason, lines in log.left_out.items():
        yield f"Left out, rows that {reason}: {len(lines):,} (first at line {lines[0]})."
    for oddity, lines in log.oddities.items():
        yield f"Rows that {oddity}: {len(lines):,} (first at line {lines[0]})."
    for pool, capacity in pool_capacities(log).items():
        of = f" of {pool}" if pool else ""
        peak = peak_use(log, pool).real
        yield f"Peak use{of}: {peak:,}; its capacity is {format_number(capacity)}."
    yield from log.remarks
    yield "A request's reward and duration count as known on arrival."


def _warnings(log: "RawLog") -> Iterator[str]:
    from rabbi_cli.importing.audit import late_share, peak_use
    from rabbi_cli.importing.write import lag_of, pool_capacities

    lag = lag_of(log)
    for pool, capacity in pool_capacities(log).items():
        if peak_use(log, pool).backtest <= capacity:
            of = f" of {pool}" if pool else ""
            yield f"the capacity{of} never binds: every request can be served."
    if log.episodes <= lag:
        yield (
            f"a lag of {lag} leaves no episode to play with a trace, so `rabbi run` can try only "
            "greedy; give a smaller --lag or a longer log."
        )
    elif (share := late_share(log, lag)) > 0.01:
        yield (
            f"{share:.1%} of the history is dated after the request that it informs, so the "
            "backtest looks ahead; give a larger --lag."
        )
