"""Support for opening journals of earlier formats."""

from typing import Any

from rabbi_cli.experiment.import_flags import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn


def upgraded_record(record: dict[str, Any], line: int) -> dict[str, Any]:
    """Upgrade a record of format 1, which has no line number and no `request` field."""
    answer = record["answer"]
    reward = answer["reward"] if "release" not in answer and answer["option"] is not None else None
    return {"line": line, "request": {"period": None, "reward": reward}} | record


def without_stock_checks(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Mark the records of formats 1 to 3, whose stock didn't count the rows of an imported log."""
    return [record | {"stock_ignores_log": True} for record in records]


def without_params(label: object) -> str:
    """Remove `params` from a label. Releases format them differently, and the hash covers them."""
    return str(label).partition(", params={")[0]


def check_import_settings(spec: Spec, continues_episodes: bool) -> None:
    """Refuse a `--set` that has no effect, or only warn if a journal of episodes goes on.

    Version 1.0 accepted such a setting, and a journal that it wrote opens only with that setting.
    """
    for message in unread_settings(spec.document, spec.settings, live=True):
        if not continues_episodes:
            raise InputError(message)
        warn(message)


def warn_of_old_import(spec: Spec) -> None:
    """Up to version 1.1, an import didn't keep the rows that it left out."""
    flags = spec.document.get("import")
    if isinstance(flags, dict) and "left_out" not in flags:
        warn(
            f"{spec.source}: an earlier release imported this log, and didn't keep free bookings "
            "or other rows that it left out. Their units may be sold twice until you import the "
            "export again."
        )
