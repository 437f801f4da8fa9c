"""What a run writes to its result folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rabbi_cli.results.plain_tables import ColumnTable, to_csv
from rabbi_cli.results.report_files import remove_report
from rabbi_cli.results.table_files import replace_tables
from rabbi_cli.support.columns import DETAIL_TABLES
from rabbi_cli.support.log import notify


class FolderContents(NamedTuple):
    run: dict[str, Any]
    tables: Mapping[str, ColumnTable]
    spec_yaml: str
    folder: Path | None

    def files(self) -> dict[str, str]:
        """Return each file's text, in writing order. `run.json` is last, to confirm the others."""
        tables = {f"{name}.csv": to_csv(table) for name, table in self.tables.items()}
        run = json.dumps(self.run, indent=1, ensure_ascii=False) + "\n"
        return tables | {"spec.yaml": self.spec_yaml, "run.json": run}

    def save(self, folder: Path) -> None:
        """Write the files. If that changes the results, their report is removed first."""
        files = self.files()
        tables = [name for name in files if name.endswith(".csv")]
        has_same_tables = all(_has_text(folder / name, files[name]) for name in tables)
        changed = not (has_same_tables and _is_same_run(folder / "run.json", files["run.json"]))
        if changed and remove_report(folder):
            notify(f"The tables in {folder} change, so their report was removed.")
        replace_tables(folder, files, DETAIL_TABLES)


def _is_same_run(path: Path, text: str) -> bool:
    """Whether a saved `run.json` differs at most in its timings and in where its inputs were."""
    try:
        return _without_circumstances(path.read_bytes()) == _without_circumstances(text)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _without_circumstances(text: str | bytes) -> dict[str, Any]:
    run = json.loads(text)
    return run | {"inputs": None, "cells": [cell | {"seconds": None} for cell in run["cells"]]}


def _has_text(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()
