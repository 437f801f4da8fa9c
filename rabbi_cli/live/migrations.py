"""Support for opening journals of earlier formats."""

import os
from pathlib import Path
from typing import Any

from rabbi_cli.experiment.import_keys import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn


def upgraded_record(record: dict[str, Any], line: int) -> dict[str, Any]:
    """Upgrade a record of format 1, which has no line number and no `request` field."""
    answer = record["answer"]
    reward = answer["reward"] if "release" not in answer and answer["option"] is not None else None
    return {"line": line, "request": {"period": None, "reward": reward}} | record


def counts_real_stock(record: dict[str, Any]) -> bool:
    """Whether a record's stock is the real stock, which all episodes share.

    Before format 3, an answer's stock counted only its own episode. New records can be appended to
    a journal of an earlier format, so each record says which kind of stock it has.
    """
    return bool(record.get("real_stock"))


def without_params(label: object) -> str:
    """Remove `params` from a label. Releases format them differently, and the hash covers them."""
    return str(label).partition(", params={")[0]


def check_import_settings(spec: Spec, journal: str | os.PathLike[str] | None) -> None:
    """Refuse a `--set` that has no effect, or only warn if the journal already exists.

    Version 1.0 accepted such a setting, and a journal that it wrote opens only with that setting.
    """
    for message in unread_settings(spec.document, spec.settings, live=True):
        if journal is None or not Path(journal).exists():
            raise InputError(message)
        warn(message)
