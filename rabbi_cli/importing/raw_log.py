"""Read a raw export, in one file or several, as one log."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.importing.conventions import detect_raw_conventions
from rabbi_cli.importing.export_file import open_export, read_export
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.left_out import LeftOutRows
from rabbi_cli.importing.overlap import superseded_rows, warn_of_repeats
from rabbi_cli.importing.parsed_columns import ParsedColumns
from rabbi_cli.importing.sql.database import Sql
from rabbi_cli.readers.sheet import JoinedSheet, joined_lines
from rabbi_cli.support.arrays import Ints
from rabbi_cli.support.errors import InputError


@dataclass(frozen=True)
class RawLog:
    paths: Sequence[Path]
    fields: Fields
    rows: int
    left_out: dict[str, Ints]  #: the line numbers of the rows left out, by reason
    #: The rows left out that live use needs, because they may hold stock.
    holding_rows: list[LeftOutRows]
    unusual_rows: dict[str, Ints]
    remarks: list[str]  #: notes on how ambiguous values were interpreted

    @property
    def flags(self) -> ImportFlags:
        """The flags, completed with the conventions that were detected in the last file."""
        return self.fields.flags

    def counts(self) -> Iterator[str]:
        """Yield a summary line for each kind of row that was left out or is unusual."""
        for reason, lines in self.left_out.items():
            yield f"Rows left out because they {reason}: {self.count(lines)}."
        for description, lines in self.unusual_rows.items():
            yield f"Rows that {description}: {self.count(lines)}."

    def count(self, lines: Ints) -> str:
        """Say how many these lines are, and which is the first."""
        return f"{len(lines):,} (first at {self.fields.sheet.line_name(lines.min())})"


def read_raw_log(paths: Sequence[Path], flags: ImportFlags) -> RawLog:
    files, sql = _opened(paths, flags), Sql()
    detect_raw_conventions(files, sql)
    superseded = superseded_rows(files, sql)
    exports = [
        read_export(values, rows, sql) for values, rows in zip(files, superseded, strict=True)
    ]
    left_out = _joined_by_kind([export.left_out for export in exports])
    sheet = JoinedSheet.of([values.sheet.source for values in files])
    parts = {index: export.fields for index, export in enumerate(exports) if export.fields}
    if not parts:
        conditions = " and ".join(f"--where {condition!r}" for condition in flags.where)
        raise sheet.error(f"no row matches {conditions}")

    fields = Fields.joined(parts, sheet)
    if not fields.usable.any():
        reasons = "; ".join(f"{len(lines):,} {why}" for why, lines in fields.left_out.items())
        raise sheet.error(f"no row can be used: {reasons}")
    warn_of_repeats(fields)
    unusual_rows = _joined_by_kind([values.sheet.unusual_rows for values in files])
    return RawLog(
        paths=paths,
        fields=fields,
        rows=sum(len(values.sheet) for values in files),
        left_out=left_out | fields.left_out,
        holding_rows=[rows for export in exports for rows in export.holding_rows],
        unusual_rows=unusual_rows | fields.unusual_rows(),
        remarks=list(dict.fromkeys(remark for export in exports for remark in export.remarks)),
    )


def _opened(paths: Sequence[Path], flags: ImportFlags) -> list[ParsedColumns]:
    """Open each file that has rows."""
    files = [open_export(path, flags) for path in paths]
    for index, path in enumerate(paths):
        if any(path.samefile(earlier) for earlier in paths[:index]):
            raise InputError(f"{path}: the file is given twice")
    with_rows = [values for values in files if len(values.sheet)]
    if not with_rows:
        sheet = files[0].sheet
        raise sheet.error(f"the log has a header, but no rows{sheet.advice}")
    return with_rows


def _joined_by_kind(files: list[dict[str, Ints]]) -> dict[str, Ints]:
    """Join the line numbers that each file has for each kind of row."""
    parts: dict[str, list[Ints]] = {}
    for index, lines_by_kind in enumerate(files):
        for kind, lines in lines_by_kind.items():
            parts.setdefault(kind, []).append(joined_lines(index, lines))
    return {kind: np.concatenate(lines) for kind, lines in parts.items()}
