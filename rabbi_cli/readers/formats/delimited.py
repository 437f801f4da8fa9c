"""Text whose fields are separated by commas, semicolons, tabs, bars or spaces.

This uses `csv`, because DuckDB's CSV reader gives no line numbers and needs exactly one delimiter
between fields.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from rabbi_cli.readers.rows import MAX_HEADER_LINE, Row, Rows, TableFile, find_header

#: The maximum length of a line, in bytes. A longer line means that the file isn't a table.
MAX_LINE_BYTES = 100_000
#: A space represents any run of spaces and tabs.
_DELIMITERS, _SPACE = ",;\t|", " "
_COMMENT_MARKS = ("#", ";")


def read_delimited(content: bytes, table_file: TableFile) -> Rows:
    _check_line_lengths(content, table_file)
    opening = list(islice(_lines(content), MAX_HEADER_LINE))
    if not content or content.isspace():
        raise table_file.error("the file is empty")
    widths = _widths(content)
    if table_file.names:
        delimiter, header = _named_delimiter(widths, table_file), (0, list(table_file.names))
    else:
        delimiter, header = _header(opening, widths, table_file)

    comments: list[int] = []
    # Padding may follow a closing quote. Anything else there means that a quote is misplaced.
    if delimiter != _SPACE:
        content = re.sub(rb'" +(?=[%s\r\n]|$)' % re.escape(delimiter.encode()), b'"', content)
    lines: Iterator[str] = islice(_lines(content), header[0], None)
    if table_file.names or delimiter == _SPACE:
        lines = _without_comments(lines, delimiter, header, comments)
    body = _rows(lines, delimiter, header[0], table_file)
    likely = next((widths[mark] for mark in widths if widths[mark] > 1), 1)
    return Rows(header, body, delimiter, width=likely, comments=comments)


def has_header(text: str, table_file: TableFile) -> bool:
    """Return whether an early line names a needed column and isn't a JSON array or object."""
    lines = islice(io.StringIO(text[: MAX_LINE_BYTES * 2], newline=""), MAX_HEADER_LINE)
    plain = [line[:MAX_LINE_BYTES] for line in lines if not line.lstrip().startswith(("[", "{"))]
    rows = (_split_line(line, mark) for line in plain for mark in _DELIMITERS)
    return any(table_file.is_needed(cell.strip()) for cells in rows for cell in cells)


def _header(opening: list[str], widths: dict[str, int], table_file: TableFile) -> tuple[str, Row]:
    """Detect the delimiter, and return it with the header row."""
    heads = {
        mark: find_header(enumerate((_split_line(line, mark) for line in opening), 1), table_file)
        for mark in _DELIMITERS
    }
    delimiter = max(heads, key=lambda mark: heads[mark][:2])
    # Titles and comments have spaces too, so a space-separated header must be as wide as the rows.
    words = enumerate((_split_line(line.lstrip().lstrip("#;"), _SPACE) for line in opening), 1)
    heads[_SPACE] = find_header((row for row in words if len(row[1]) == widths[_SPACE]), table_file)
    if heads[_SPACE].hits > heads[delimiter].hits:
        delimiter = _SPACE
    if (header := heads[delimiter].row) is None:
        raise table_file.error(f"the first {MAX_HEADER_LINE} lines are empty")
    return delimiter, header


def _widths(content: bytes) -> dict[str, int]:
    """Return, for each delimiter, the most common number of fields in the first data lines."""
    data = (line for line in _lines(content) if line.strip() and not _has_comment_mark(line))
    sample = list(islice(data, MAX_HEADER_LINE)) or list(islice(_lines(content), MAX_HEADER_LINE))
    counts = {
        mark: Counter(len(_split_line(line, mark)) for line in sample)
        for mark in _DELIMITERS + _SPACE
    }
    return {
        mark: max(tally, key=lambda width: (tally[width], width)) for mark, tally in counts.items()
    }


def _named_delimiter(widths: dict[str, int], table_file: TableFile) -> str:
    """Return the first delimiter that splits the lines into as many fields as `--names` has.

    Spaces are tried last, so that the space within a date and time isn't taken for a delimiter.
    """
    splitting = [mark for mark in _DELIMITERS if widths[mark] > 1]
    for mark in (*splitting, *([] if splitting else [",", _SPACE])):
        if len(table_file.names) == widths[mark]:
            return mark
    # Decimal commas may split lines whose fields are separated by spaces.
    if splitting == [","] and len(table_file.names) == widths[_SPACE] > widths[","]:
        return _SPACE
    raise table_file.error(
        f"--names has {len(table_file.names)} names, but the rows have "
        f"{widths[(splitting or [_SPACE])[0]]} fields; give one name for each field, and leave "
        "the name empty if the field isn't needed"
    )


def _without_comments(
    lines: Iterable[str], delimiter: str, header: Row, comments: list[int]
) -> Iterator[str]:
    """Replace comments by blank lines, and record their line numbers.

    A row of full width isn't a comment if it starts with an id such as `#A7`, or an empty field.
    """
    for number, line in enumerate(lines, header[0] + 1):
        if _has_comment_mark(line):
            mark, after = line.lstrip()[0], line.lstrip()[1:2]
            full = len(_split_line(line, delimiter)) == len(header[1])
            if not full or (mark != delimiter and (mark == ";" or not after.isalnum())):
                comments.append(number)
                line = "\n"
        yield line


def _has_comment_mark(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS)


def _check_line_lengths(content: bytes, table_file: TableFile) -> None:
    start = 0
    while (stop := start + MAX_LINE_BYTES + 1) <= len(content):
        end = max(content.rfind(b"\n", start, stop), content.rfind(b"\r", start, stop))
        if end < 0:
            number = len(content[:start].splitlines()) + 1
            raise table_file.error(
                f"the line is over the limit of {MAX_LINE_BYTES:,} bytes", number
            )
        start = end + 1


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")


def _spaced(line: str) -> str:
    return line.replace("\t", " ").strip() + "\n"


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split a single line into fields, even if its quotes are unbalanced."""
    line = _spaced(line) if delimiter == _SPACE else line
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _rows(lines: Iterable[str], delimiter: str, after: int, table_file: TableFile) -> Iterator[Row]:
    lines = map(_spaced, lines) if delimiter == _SPACE else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = after + 1
    try:
        for cells in reader:
            yield number, cells
            number = after + reader.line_num + 1
    except csv.Error as error:
        raise table_file.error(f"a quote isn't closed properly ({error})", number) from None
