"""What a run writes to its result folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rabbi_cli.results.plain_tables import ColumnTable, to_csv
from rabbi_cli.results.table_files import replace_tables
from rabbi_cli.support.columns import DETAIL_TABLES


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
        replace_tables(folder, self.files(), DETAIL_TABLES)
