"""What it takes to open a journal of an earlier format."""

import os
from pathlib import Path
from typing import Any

from rabbi_cli.experiment.import_keys import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.log import warn


def upgraded_record(record: dict[str, Any], line: int) -> dict[str, Any]:
    """Format 1 has no line numbers. Of a request, it has only what its answer shows."""
    answer = record["answer"]
    own = answer["reward"] if "release" not in answer and answer["option"] is not None else None
    return {"line": line, "request": {"period": None, "reward": own}} | record


def counts_real_stock(record: dict[str, Any]) -> bool:
    """Before format 3, an answer's stock was its episode's own count, without other episodes'.

    A journal of an earlier format goes on with new records, so each of those says what it is.
    """
    return bool(record.get("real_stock"))


def without_params(label: object) -> str:
    """Releases write a class's `params` differently in its label. The spec's hash covers them."""
    return str(label).partition(", params={")[0]


def check_import_settings(spec: Spec, journal: str | os.PathLike[str] | None) -> None:
    """Version 1.0 took a `--set` that changes nothing, and its journal opens only with that."""
    for message in unread_settings(spec.document, spec.settings, live=True):
        if journal is None or not Path(journal).exists():
            raise InputError(message)
        warn(message)
