"""A table's columns, as trimmed text, with the line that each row came from."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rabbi_cli.readers.rows import matching_names
from rabbi_cli.support.arrays import Bools, Ints
from rabbi_cli.support.errors import InputError, unknown

#: More than any file has. It separates the line numbers of files that are joined.
_LINES_PER_FILE = 10**10
#: Among a sheet's `unusual_rows`, those that end before the header does.
SHORT_ROWS = "have too few fields (kept, with the missing ones empty)"
_SPACES_AND_CONTROLS = re.compile(r"[\s\x00-\x1f\x7f-\x9f]+")


@dataclass(frozen=True)
class Column:
    """A column of text. Row r holds `texts[codes[r]]`, so each distinct text is parsed once."""

    texts: list[str]
    codes: Ints

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Column":
        """Return the column with these cells. Its texts are in order of first appearance."""
        code_of: dict[str, int] = {}
        codes = [code_of.setdefault(cell, len(code_of)) for cell in cells]
        return cls(list(code_of), np.array(codes, np.int64))

    @classmethod
    def blank(cls, rows: int) -> "Column":
        """Return a column of empty cells."""
        return cls([""], np.zeros(rows, np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> "Column":
        """Put columns below each other."""
        if len(parts) == 1:
            return parts[0]
        texts: list[str] = []
        codes = []
        for part in parts:
            codes.append(len(texts) + part.codes)
            texts += part.texts
        merged = cls.of(texts)
        return cls(merged.texts, merged.codes[np.concatenate(codes)])

    def cells(self) -> list[str]:
        """Return each row's text."""
        return [self.texts[code] for code in self.codes.tolist()]

    def is_blank(self) -> Bools:
        """Return which rows are empty."""
        return np.array([not text for text in self.texts], bool)[self.codes]

    def mapped(self, change: Callable[[str], str]) -> "Column":
        """Apply `change` to each text. Texts that become equal are merged."""
        changed = Column.of(map(change, self.texts))
        return Column(changed.texts, changed.codes[self.codes])

    def distinct(self) -> list[str]:
        """Return the texts that occur in the rows, in order of first appearance."""
        _, firsts = np.unique(self.codes, return_index=True)
        return [self[row] for row in np.sort(firsts)]

    def only(self, rows: Bools | Ints) -> "Column":
        """Return some of the rows, without the texts that only the others have."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Column([self.texts[code] for code in used.tolist()], codes)

    def __getitem__(self, row: int) -> str:
        return self.texts[self.codes[row]]


@dataclass
class Sheet:
    """The needed columns of a table. It knows their lines, so it also writes the errors."""

    source: str  #: the file's name, or empty for a live request
    names: list[str]  #: every column of the file
    columns: dict[str, Column]  #: the columns that the caller needs
    lines: Ints  #: each row's line number in the file
    delimiter: str = ","
    #: The line numbers of unusual rows, by a description of what is unusual.
    unusual_rows: dict[str, Ints] = field(default_factory=dict)
    #: Why a spreadsheet's cell has no value, by its line and column. Its text is empty.
    errors: dict[tuple[int, str], str] = field(default_factory=dict)
    #: The time zone that the file stores for each column, if any.
    zones: Mapping[str, str] = field(default_factory=dict)
    #: Advice for when no needed column was found, because the file may have no header.
    advice: str = ""

    @classmethod
    def of_one_row(cls, cells: Mapping[str, str]) -> "Sheet":
        """Return a live request as a table, so that it is parsed as a file's rows are."""
        columns = {name: Column.of([cell.strip()]) for name, cell in cells.items()}
        return cls("", list(cells), columns, np.zeros(1, np.int64))

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> str | None:
        """Return the column's name as the file spells it, or None.

        Letter case matters only if it distinguishes two columns.
        """
        if name in self.columns:
            return name
        matches = matching_names(name, self.names)
        if not matches:
            return None
        if len(matches) > 1 or self.names.count(matches[0]) > 1:
            raise self.clash_error(name)
        return matches[0]

    def column(self, name: str) -> Column:
        """Return a needed column. Raises InputError if the file lacks it."""
        found = self.find(name)
        if found not in self.columns:
            raise self.unknown_column(name)
        return self.columns[found]

    def only(self, rows: Bools | Ints) -> "Sheet":
        """Return some of the rows, which are given by a mask or by their indices."""
        columns = {name: column.only(rows) for name, column in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows])

    def with_columns(self, added: Mapping[str, Column]) -> "Sheet":
        """Add columns. As in SQL, a new column hides any of the same name, ignoring case."""
        names = self.names
        columns = self.columns
        for name, column in added.items():
            visible = [other for other in names if other.casefold() != name.casefold()]
            names = [*visible, name]
            columns = {other: columns[other] for other in visible if other in columns}
            columns[name] = column
        return replace(self, names=names, columns=columns)

    def place(self, line: int) -> str:
        """Return a line's place for the start of a message, as in `log.csv:7`."""
        return f"{self.source}:{line}"

    def line_name(self, line: int) -> str:
        """Return a line's name for the middle of a sentence, as in `line 7`."""
        return f"line {line}"

    def error(self, cause: str, row: int | None = None) -> InputError:
        """Return an error that names the file, and the line of the row if one is given."""
        if not self.source:
            return InputError(cause)
        if row is None:
            return InputError(f"{self.source}: {cause}")
        return InputError(f"{self.place(self.lines[row])}: {cause}")

    def refuse(self, wrong: Bools, cause: Callable[[int], str]) -> None:
        """Raise an error at the first row that is wrong, if any is. `cause` describes a row."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.error(cause(row), row)

    def refuse_error_cells(self) -> None:
        """Raise an error at the first spreadsheet cell that holds an error, if there is one."""
        if self.errors:
            (line, name), cause = next(iter(self.errors.items()))
            raise InputError(f"{self.source}:{line}: {name}: {cause}")

    def text_error(self, name: str, code: int, cause: str) -> InputError:
        """Return an error at the first row that holds the column's text number `code`."""
        column = self.column(name)
        row = int((column.codes == code).argmax())
        return self.error(f"{name}: {column.texts[code][:80]!r} {cause}", row)

    def unknown_column(self, name: str, others: Iterable[str] = (), flag: str = "") -> InputError:
        """Return an error that suggests a similar name, among the columns and the `others`."""
        cause = unknown("column", name, [*self.names, *others]) + self.advice
        return self.error(f"{flag}: {cause}" if flag else cause)

    def clash_error(self, name: str) -> InputError:
        """Return an error for a name that fits several columns."""
        matches = [other for other in self.names if other.casefold() == name.casefold()]
        numbered = [f"{other}_{number}" for number, other in enumerate(matches, 1)]
        return self.error(
            f"{name!r} could be the column {' or '.join(map(repr, matches))}; refer to them as "
            f"{' and '.join(numbered)}, or rename one in the file"
        )


@dataclass
class JoinedSheet(Sheet):
    """The rows of several files. Their line numbers come from `joined_lines`."""

    files: Sequence[str] = ()

    @classmethod
    def of(cls, files: Sequence[str]) -> "JoinedSheet":
        """Return a sheet that has no rows yet."""
        return cls(", ".join(files), [], {}, np.zeros(0, np.int64), files=files)

    def place(self, line: int) -> str:
        file, own_line = divmod(line, _LINES_PER_FILE)
        return f"{self.files[file]}:{own_line}"

    def line_name(self, line: int) -> str:
        file, own_line = divmod(line, _LINES_PER_FILE)
        if len(self.files) == 1:
            return f"line {own_line}"
        return f"line {own_line} of {self.files[file]}"


def joined_lines(file: int, lines: Ints) -> Ints:
    """Number the lines of one of several files, so that the number also tells the file."""
    return lines + file * _LINES_PER_FILE


def file_of(lines: Ints) -> Ints:
    """Return the file of each line that `joined_lines` numbered."""
    return lines // _LINES_PER_FILE


def plain_name(text: str) -> str:
    """Normalise a name to one line, with single spaces and composed (NFC) accents."""
    composed = unicodedata.normalize("NFC", text)
    return _SPACES_AND_CONTROLS.sub(" ", composed).strip()
