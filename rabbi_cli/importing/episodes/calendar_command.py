"""The command that imports an export as a calendar, given its import as episodes."""

from pathlib import Path
from typing import Any

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.episodes.episode_calendar import EpisodeCalendar
from rabbi_cli.model.problem import Problem
from rabbi_cli.readers.lengths import seconds
from rabbi_cli.readers.times import DAY
from rabbi_cli.support.formatting import format_number
from rabbi_cli.support.shell import command_line

#: The flags that mean the same for a calendar.
_SHARED_FLAGS = (
    "sheet", "column", "where", "time", "start", "end", "duration", "duration_unit",
    "reward", "resource", "type", "date_format", "decimal", "timezone",
)  # fmt: skip


def calendar_command(flags: ImportFlags, problem: Problem, out: Path) -> str:
    """Return a `rabbi import` command. The capacities are the problem's, which may be edited."""
    words: list[object] = ["rabbi", "import", *flags.files, "--out", out]
    for name, given in _calendar_flags(flags, problem).items():
        flag = "--" + name.replace("_", "-")
        if isinstance(given, list):
            for value in given:
                words += [flag, value]
        elif given:
            words += [flag, given]
    if flags.day_first is not None:
        words.append("--day-first" if flags.day_first else "--month-first")
    return command_line(*words)


def _calendar_flags(flags: ImportFlags, problem: Problem) -> dict[str, Any]:
    """Return each flag's value, or a list for one that can be repeated."""
    values = {name: getattr(flags, name) for name in _SHARED_FLAGS}
    values["names"] = ",".join(flags.names)
    values["period"] = flags.period
    # A calendar's period is at most a day, so durations in longer periods need their unit.
    if seconds(flags.period) > DAY:
        values["period"] = "1d"
        if flags.duration:
            values["duration_unit"] = flags.duration_unit or flags.period
    values["capacity"] = _capacities(flags, problem)
    if flags.lag is not None:
        lag = int(flags.lag) * seconds(flags.episode or "")
        values["lag"] = f"{lag // DAY}d" if lag % DAY == 0 else f"{lag}s"
    return values


def _capacities(flags: ImportFlags, problem: Problem) -> list[str]:
    """With `--start`, a pool has a resource for each period. Its capacity is their smallest."""
    calendar = EpisodeCalendar.of(flags, 0)
    per_pool = calendar.length if flags.start else 1
    first_period = f" {calendar.period_name(0)}" if flags.start else ""
    capacities = {}
    for first in range(0, len(problem.resources), per_pool):
        pool = problem.resources[first].removesuffix(first_period)
        capacities[pool] = format_number(problem.capacity[first : first + per_pool].min())
    distinct = set(capacities.values())
    if len(distinct) == 1:
        return list(distinct)
    return [f"{pool}={units}" for pool, units in capacities.items()]
