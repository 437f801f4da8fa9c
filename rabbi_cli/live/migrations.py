"""Opening the journals and the imports of earlier releases, whatever their setting."""

from rabbi_cli.experiment.import_flags import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.live.commands import Json
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn


def upgraded_record(record: Json, format: int, line: int) -> Json:
    """Give a record what format 1 lacks: its line number, and the request as it was sent."""
    if format > 1:
        return record
    answer = record["answer"]
    was_served = "release" not in answer and answer["option"] is not None
    request = {"period": None, "reward": answer["reward"] if was_served else None}
    return {"line": line, "request": request} | record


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
