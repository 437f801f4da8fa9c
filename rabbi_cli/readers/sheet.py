"""A table's columns, as trimmed text, with the line that each row came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rabbi_cli.model.arrays import Bools, Ints
from rabbi_cli.readers.rows import matching_names
from rabbi_cli.support.errors import InputError, unknown

SHORT_ROWS = "end early (kept, with empty cells)"


@dataclass(frozen=True)
class Column:
    """Row r holds texts[codes[r]], so that each distinct text is parsed once."""

    texts: list[str]
    codes: Ints

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        known: dict[str, int] = {}
        codes = np.array([known.setdefault(cell, len(known)) for cell in cells], np.int64)
        return cls(list(known), codes)

    @classmethod
    def blank(cls, rows: int) -> "Column":
        return cls([""], np.zeros(rows, np.int64))

    def is_blank(self) -> Bools:
        return np.array([not text for text in self.texts], bool)[self.codes]

    def mapped(self, change: Callable[[str], str]) -> "Column":
        """With each text changed. Texts that become the same are joined."""
        changed = Column.of(map(change, self.texts))
        return Column(changed.texts, changed.codes[self.codes])

    def distinct(self) -> list[str]:
        """The texts that its rows have, in order of first appearance."""
        _, firsts = np.unique(self.codes, return_index=True)
        return [self[row] for row in np.sort(firsts)]

    def only(self, rows: Bools | Ints) -> "Column":
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column([self.texts[code] for code in used.tolist()], codes)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]


@dataclass
class Sheet:
    source: str
    names: list[str]  #: every column of the file
    columns: dict[str, Column]  #: those that were sought
    lines: Ints
    delimiter: str = ","
    #: The lines of rows that are worth a word, by what is odd about them.
    unusual_rows: dict[str, Ints] = field(default_factory=dict)
    #: Why a spreadsheet's cell has no value, by its line and column. Its text is empty.
    errors: dict[tuple[int, str], str] = field(default_factory=dict)
    zones: Mapping[str, str] = field(default_factory=dict)
    #: What to try if no column was found, because the header may be none.
    advice: str = ""

    @classmethod
    def of_one_row(cls, cells: Mapping[str, str]) -> "Sheet":
        columns = {name: Column.of([cell.strip()]) for name, cell in cells.items()}
        return cls("", list(cells), columns, np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """The column's own name. Letter case matters only where it tells two columns apart."""
        if name in self.columns:
            return name
        found = matching_names(name, self.names)
        if len(found) > 1 or (found and self.names.count(found[0]) > 1):
            raise self.clash_error(name)
        return found[0] if found else None

    def column(self, name: str) -> Column:
        if (own := self.find(name)) not in self.columns:
            raise self.unknown_column(name)
        return self.columns[own]

    def only(self, rows: Bools | Ints) -> "Sheet":
        columns = {name: column.only(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def with_columns(self, added: Mapping[str, Column]) -> "Sheet":
        """As in SQL, a new column hides any of the same name in another letter case."""
        names, columns = self.names, self.columns
        for name, column in added.items():
            names = [*(other for other in names if other.casefold() != name.casefold()), name]
            columns = {other: columns[other] for other in names[:-1] if other in columns}
            columns[name] = column
        return replace(self, names=names, columns=columns)

    def error(self, cause: str, row: int | None = None) -> InputError:
        line = "" if row is None else f":{self.lines[row]}"
        return InputError(f"{self.source}{line}: {cause}" if self.source else cause)

    def refuse(self, wrong: Bools, cause: Callable[[int], str]) -> None:
        """Raise an error at the first row that is wrong, if any is."""
        if wrong.any():
            raise self.error(cause(row := int(wrong.argmax())), row)

    def refuse_error_cells(self) -> None:
        """Raise an error at the first spreadsheet cell that holds an error, if there is one."""
        for (line, name), cause in self.errors.items():
            raise InputError(f"{self.source}:{line}: {name}: {cause}")

    def text_error(self, name: str, code: int, cause: str) -> InputError:
        """An error at the first row that holds one of a column's texts."""
        column = self.column(name)
        row = int((column.codes == code).argmax())
        return self.error(f"{name}: {column.texts[code][:80]!r} {cause}", row)

    def unknown_column(self, name: str, others: Iterable[str] = (), flag: str = "") -> InputError:
        cause = unknown("column", name, [*self.names, *others]) + self.advice
        return self.error(f"{flag}: {cause}" if flag else cause)

    def clash_error(self, name: str) -> InputError:
        alike = [other for other in self.names if other.casefold() == name.casefold()]
        numbered = [f"{other}_{number}" for number, other in enumerate(alike, 1)]
        return self.error(
            f"{name!r} could be the column {' or '.join(map(repr, alike))}; call them "
            f"{' and '.join(numbered)}, or rename one in the file"
        )


def plain_name(text: str) -> str:
    """On one line, and with one way to write a space or an accent."""
    return re.sub(r"[\s\x00-\x1f\x7f-\x9f]+", " ", unicodedata.normalize("NFC", text)).strip()
