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
        delimiter, header = _named_delimiter(content, widths, table_file), (0, [*table_file.names])
    else:
        delimiter, header = _header(opening, widths, table_file)

    comments: list[int] = []
    above_body = "".join(opening[: header[0]]).encode()
    lines = _lines(_without_padding(content.removeprefix(above_body), delimiter))
    if table_file.names or delimiter == _SPACE:
        lines = _without_comments(lines, delimiter, header, comments)
    body = _rows(lines, delimiter, header, table_file)
    likely = next((mark for mark in widths if widths[mark] > 1), ",")
    width = max(len(_split_line(line, likely)) for line in _sample(content))
    return Rows(header, body, delimiter, width=width, comments=comments)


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


def _data_lines(content: bytes) -> Iterator[str]:
    return (line for line in _lines(content) if line.strip() and not _has_comment_mark(line))


def _sample(content: bytes) -> list[str]:
    """Return the first lines that aren't blank or comments, or else the first lines."""
    lines = list(islice(_data_lines(content), MAX_HEADER_LINE))
    return lines or list(islice(_lines(content), MAX_HEADER_LINE))


def _widths(content: bytes) -> dict[str, int]:
    """Return, for each delimiter, the most common number of fields in the first data lines."""
    sample = _sample(content)
    counts = {
        mark: Counter(len(_split_line(line, mark)) for line in sample)
        for mark in _DELIMITERS + _SPACE
    }
    return {
        mark: max(tally, key=lambda width: (tally[width], width)) for mark, tally in counts.items()
    }


def _named_delimiter(content: bytes, widths: dict[str, int], table_file: TableFile) -> str:
    """Return the first delimiter that splits the lines into as many fields as `--names` has.

    Spaces are tried last, so that the space within a date and time isn't taken for a delimiter.
    """
    count = len(table_file.names)
    if count == 1 and all(line.startswith('"') for line in _sample(content)):
        return ","
    splitting = [mark for mark in _DELIMITERS if widths[mark] > 1]
    candidates = splitting or [*_DELIMITERS, _SPACE]
    for mark in candidates:
        if widths[mark] == count:
            return mark
    # Decimal commas may split lines whose fields are separated by spaces.
    if splitting == [","] and count == widths[_SPACE] > widths[","]:
        return _SPACE
    # Most rows may lack their last fields, as long as one has them all.
    for mark in (mark for mark in candidates if widths[mark] < count):
        if any(len(_split_line(line, mark)) == count for line in _data_lines(content)):
            return mark
    raise table_file.error(
        f"--names has {count} names, but the rows have "
        f"{widths[(splitting or [_SPACE])[0]]} fields; give one name for each field, and leave "
        "the name empty if the field isn't needed"
    )


def _without_padding(body: bytes, delimiter: str) -> bytes:
    """Remove the spaces between a field's closing quote and its end, which `csv` refuses."""
    edge = b"[%s\r\n]" % re.escape(delimiter.encode())
    padding = rb" +(?=%s|\Z)" % edge
    if delimiter == _SPACE or not re.search(b'"' + padding, body):
        return body
    quoted_field = rb'(?:\A|(?<=%s)) *("(?:[^"]+|"")*+")' % edge
    return re.sub(b"%s(?:%s)?" % (quoted_field, padding), rb"\1", body)


def _without_comments(
    lines: Iterable[str], delimiter: str, header: Row, comments: list[int]
) -> Iterator[str]:
    """Replace comments by blank lines, and record their line numbers."""
    for number, line in enumerate(lines, header[0] + 1):
        if _has_comment_mark(line) and not _is_row(line, delimiter, len(header[1])):
            comments.append(number)
            line = "\n"
        yield line


def _is_row(line: str, delimiter: str, width: int) -> bool:
    """Return whether a line with a comment mark starts with an empty field, or an id like `#A7`."""
    fields = _split_line(line, delimiter)
    if line.lstrip().startswith(delimiter):
        return len(fields) > width / 2
    is_id = re.match(r"\s*#[^\W_]", line) is not None
    may_be_short = delimiter != _SPACE and len(fields) > width / 2
    return is_id and (len(fields) == width or may_be_short)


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
    """Split a single line into fields, even if its quotes are unbalanced or enclose all of it."""
    fields = _fields(_spaced(line) if delimiter == _SPACE else line, delimiter)
    if len(fields) == 1 and delimiter != _SPACE:
        return _fields(fields[0], delimiter)
    return fields


def _fields(text: str, delimiter: str) -> list[str]:
    lines = io.StringIO(text, newline="")
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])


def _rows(
    lines: Iterable[str], delimiter: str, header: Row, table_file: TableFile
) -> Iterator[Row]:
    after, names = header
    lines = map(_spaced, lines) if delimiter == _SPACE else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = after + 1
    try:
        for cells in reader:
            # A spreadsheet that had a whole row in one cell saves it in quotes.
            if len(cells) == 1 < len(names) and delimiter != _SPACE:
                cells = _fields(cells[0], delimiter)
            yield number, cells
            number = after + reader.line_num + 1
    except csv.Error as error:
        raise table_file.error(f"a quote isn't closed properly ({error})", number) from None
