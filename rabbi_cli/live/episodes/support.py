"""The specs that can't be decided live, and what to do instead."""

from pathlib import Path

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.importing.episodes.calendar_command import calendar_command
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.shell import command_line


def check_supported(spec: Spec, variant: Variant, problem: Problem, journal: Path | None) -> None:
    """Raise InputError if the spec can't be decided live."""
    flags, folder = variant.experiment.import_flags, variant.experiment.import_folder
    if flags is not None and folder is not None and flags.is_calendar_in_episodes:
        out = _calendar_folder(folder)
        advice = ""
        if journal is not None and journal.exists():
            decide = command_line("rabbi", "decide", out / "spec.yaml", "--journal", journal)
            decide += " --policy lookahead"
            advice = f"\nThen keep using the journal, which is migrated the first time:\n  {decide}"
        raise spec.error(
            "episodes don't share stock, so bookings that have a start or a length are decided "
            "live on a calendar. Import the export as one, adding --id if it has a column of "
            "ids:\n  "
            f"{calendar_command(flags, problem, out)}{advice}",
            "import",
            "episode",
        )
    if what := _unsupported_values(problem):
        raise spec.error(f"a problem with {what} can't be decided live", "problem")


def _calendar_folder(folder: Path) -> Path:
    if folder.name in ("", ".."):
        return folder / "calendar"
    return folder.with_name(f"{folder.name}_calendar")


def _unsupported_values(problem: Problem) -> str | None:
    """Describe the per-request values, if any, that the problem has and live use doesn't support.

    A live request can provide a single reward, but no other value.
    """
    varying = problem.own_values
    if varying.amounts or varying.durations or problem.hidden_durations:
        return "amounts or durations that vary by request"
    if varying.rewards and problem.has_option.shape[1] > 1:
        return "per-request rewards and several options"
    if varying.rewards and not problem.types_declared:
        return "per-request rewards and a log"
    return None
