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
        """Write the files. If that changes any, the report on the earlier ones is removed first."""
        files = self.files()
        changed = not all(_has_text(folder / name, text) for name, text in files.items())
        if changed and remove_report(folder):
            notify(f"The tables in {folder} change, so their report was removed.")
        replace_tables(folder, files, DETAIL_TABLES)


def _has_text(path: Path, text: str) -> bool:
    return path.is_file() and path.read_bytes() == text.encode()
