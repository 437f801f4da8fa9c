"""Opening the journals and the imports of earlier releases, whatever their setting."""

from pathlib import Path

from rabbi_cli.experiment.import_flags import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.importing.episodes.calendar_command import calendar_command
from rabbi_cli.live.commands import Json
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn
from rabbi_cli.support.shell import command_line


def upgraded_record(record: Json, format: int, line: int) -> Json:
    """Give a record what format 1 lacks: its line number, and the request as it was sent."""
    if format > 1:
        return record
    answer = record["answer"]
    was_served = "release" not in answer and answer["option"] is not None
    request = {"period": None, "reward": answer["reward"] if was_served else None}
    return {"line": line, "request": request} | record


def refuse_bookings_in_episodes(
    spec: Spec, variant: Variant, problem: Problem, journal: Path | None
) -> None:
    """Refuse bookings that an import cut into episodes, and say how to move them to a calendar.

    This also applies to a spec that was edited into a calendar and still has `import.episode`,
    since its live rows would be read by the rules for episodes.
    """
    flags = variant.experiment.import_flags
    folder = variant.experiment.import_folder
    if flags is None or folder is None or not flags.is_calendar_in_episodes:
        return
    out = _calendar_folder(folder)
    message = (
        "episodes don't share stock, so bookings that have a start or a length are decided live on "
        "a calendar. Import the export as one, adding --id if it has a column of ids:\n  "
        f"{calendar_command(flags, problem, out)}"
    )
    if journal is not None and journal.exists():
        command = command_line(
            "rabbi", "decide", out / "spec.yaml", "--journal", journal, "--policy", "lookahead"
        )
        message += f"\nThen keep using the journal, which is migrated the first time:\n  {command}"
    raise spec.error(message, "import", "episode")


def _calendar_folder(folder: Path) -> Path:
    if folder.name in ("", ".."):
        return folder / "calendar"
    return folder.with_name(f"{folder.name}_calendar")


def warn_of_old_import(spec: Spec) -> None:
    """Warn of an import by version 1.1 or earlier, which didn't keep the rows that it left out."""
    flags = spec.document.get("import")
    if isinstance(flags, dict) and "left_out" not in flags:
        warn(
            f"{spec.source}: an earlier release imported this log, and didn't keep free bookings "
            "or other rows that it left out. Their units may be sold twice until you import the "
            "export again."
        )


def check_import_settings(spec: Spec, only_warn: bool = False) -> None:
    """Refuse a `--set` of an import's flag that has no effect.

    Version 1.0 accepted such a setting, and a journal of episodes that it wrote opens only with
    that setting. `only_warn` is for such a journal.
    """
    for message in unread_settings(spec.document, spec.settings, live=True):
        if not only_warn:
            raise InputError(message)
        warn(message)
