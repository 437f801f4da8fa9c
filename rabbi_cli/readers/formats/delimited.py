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

from rabbi_cli.readers.rows import (
    MAX_HEADER_LINE,
    FoundHeader,
    Header,
    Row,
    Rows,
    TableFile,
    find_header,
)

#: The maximum length of a line, in bytes. A longer line means that the file isn't a table.
MAX_LINE_BYTES = 100_000
#: The delimiters other than a space, in the order in which they are preferred.
_DELIMITERS = (",", ";", "\t", "|")
#: As a delimiter, a space represents any run of spaces and tabs.
_SPACE = " "
_COMMENT_MARKS = ("#", ";")


def read_delimited(content: bytes, table_file: TableFile) -> Rows:
    """Read a table from text in UTF-8, detecting its delimiter and its header."""
    _check_line_lengths(content, table_file)
    if not content or content.isspace():
        raise table_file.error("the file is empty")
    opening = list(islice(_lines(content), MAX_HEADER_LINE))
    sample = list(islice(_data_lines(content), MAX_HEADER_LINE)) or opening
    widths = {mark: _usual_width(sample, mark) for mark in (*_DELIMITERS, _SPACE)}
    if table_file.names:
        delimiter = _delimiter_for_names(content, sample, widths, table_file)
        header = Header(list(table_file.names))
    else:
        delimiter, header = _delimiter_and_header(opening, widths, table_file)

    above_body = "".join(opening[: header.line]).encode()
    lines = _lines(_without_padding(content.removeprefix(above_body), delimiter))
    comments: list[int] = []
    if table_file.names or delimiter == _SPACE:
        lines = _without_comments(lines, delimiter, header, comments)
    body = _rows(lines, delimiter, header, table_file)
    return Rows(header, body, delimiter, width=_likely_width(sample, widths), comments=comments)


def has_header(text: str, table_file: TableFile) -> bool:
    """Return whether an early line names a needed column and isn't a JSON array or object."""
    opening = io.StringIO(text[: 2 * MAX_LINE_BYTES], newline="")
    for line in islice(opening, MAX_HEADER_LINE):
        if line.lstrip().startswith(("[", "{")):
            continue
        for delimiter in _DELIMITERS:
            cells = _split_line(line[:MAX_LINE_BYTES], delimiter)
            if any(table_file.is_needed(cell.strip()) for cell in cells):
                return True
    return False


# Detecting the delimiter


def _usual_width(sample: list[str], delimiter: str) -> int:
    """Return the most common number of fields in some lines. A tie goes to the larger."""
    counts = Counter(len(_split_line(line, delimiter)) for line in sample)
    return max(counts, key=lambda width: (counts[width], width))


def _likely_width(sample: list[str], widths: dict[str, int]) -> int:
    """Return how many columns the table would have if it had no header."""
    splitting = [mark for mark, width in widths.items() if width > 1]
    delimiter = splitting[0] if splitting else ","
    return max(len(_split_line(line, delimiter)) for line in sample)


def _delimiter_and_header(
    opening: list[str], widths: dict[str, int], table_file: TableFile
) -> tuple[str, Header]:
    """Return the delimiter under which one of the first lines names the most needed columns."""
    found = {mark: _header_with(mark, opening, table_file) for mark in _DELIMITERS}
    delimiter = max(found, key=lambda mark: found[mark].score)
    found[_SPACE] = _header_with_spaces(opening, widths[_SPACE], table_file)
    if found[_SPACE].score.hits > found[delimiter].score.hits:
        delimiter = _SPACE
    header = found[delimiter].header
    if header is None:
        raise table_file.error(f"the first {MAX_HEADER_LINE} lines are empty")
    return delimiter, header


def _header_with(delimiter: str, opening: list[str], table_file: TableFile) -> FoundHeader:
    rows = [_split_line(line, delimiter) for line in opening]
    return find_header(enumerate(rows, 1), table_file)


def _header_with_spaces(opening: list[str], width: int, table_file: TableFile) -> FoundHeader:
    """Titles and comments have spaces too, so such a header must be as wide as the rows."""
    rows = []
    for number, line in enumerate(opening, 1):
        # The header of such a file is often written as a comment.
        without_mark = line.lstrip().lstrip("".join(_COMMENT_MARKS))
        words = _split_line(without_mark, _SPACE)
        if len(words) == width:
            rows.append((number, words))
    return find_header(rows, table_file)


def _delimiter_for_names(
    content: bytes, sample: list[str], widths: dict[str, int], table_file: TableFile
) -> str:
    """Return the first delimiter that splits the lines into as many fields as `--names` has.

    Spaces are tried last, so that the space within a date and time isn't taken for a delimiter.
    """
    count = len(table_file.names)
    if count == 1 and all(line.startswith('"') for line in sample):
        return ","
    splitting = [mark for mark in _DELIMITERS if widths[mark] > 1]
    candidates = splitting or [*_DELIMITERS, _SPACE]
    for mark in candidates:
        if widths[mark] == count:
            return mark
    # Decimal commas may split lines whose fields are separated by spaces.
    if splitting == [","] and widths[_SPACE] == count and widths[","] < count:
        return _SPACE
    # Most rows may lack their last fields, as long as one has them all.
    for mark in candidates:
        if widths[mark] < count and _has_row_of_width(content, mark, count):
            return mark
    likely = splitting[0] if splitting else _SPACE
    raise table_file.error(
        f"--names has {count} names, but the rows have {widths[likely]} fields; give one name for "
        "each field, and leave the name empty if the field isn't needed"
    )


def _has_row_of_width(content: bytes, delimiter: str, width: int) -> bool:
    return any(len(_split_line(line, delimiter)) == width for line in _data_lines(content))


# Lines


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")


def _data_lines(content: bytes) -> Iterator[str]:
    """Yield the lines that are neither blank nor comments."""
    return (line for line in _lines(content) if line.strip() and not _has_comment_mark(line))


def _check_line_lengths(content: bytes, table_file: TableFile) -> None:
    """Refuse a line over the limit. Jumping to the last line break in reach skips most lines."""
    start = 0
    while start + MAX_LINE_BYTES < len(content):
        stop = start + MAX_LINE_BYTES + 1
        last_break = max(content.rfind(b"\n", start, stop), content.rfind(b"\r", start, stop))
        if last_break < 0:
            line = len(content[:start].splitlines()) + 1
            raise table_file.error(f"the line is over the limit of {MAX_LINE_BYTES:,} bytes", line)
        start = last_break + 1


def _has_comment_mark(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS)


def _without_comments(
    lines: Iterable[str], delimiter: str, header: Header, comments: list[int]
) -> Iterator[str]:
    """Replace comments by blank lines, and add their line numbers to `comments`."""
    for number, line in enumerate(lines, header.line + 1):
        if _has_comment_mark(line) and not _is_row(line, delimiter, len(header.names)):
            comments.append(number)
            yield "\n"
        else:
            yield line


def _is_row(line: str, delimiter: str, width: int) -> bool:
    """Return whether a line with a comment mark starts with an empty field, or an id like `#A7`."""
    fields = _split_line(line, delimiter)
    has_most_fields = len(fields) > width / 2
    if line.lstrip().startswith(delimiter):
        return has_most_fields
    starts_with_id = re.match(r"\s*#[^\W_]", line) is not None
    if delimiter == _SPACE:
        return starts_with_id and len(fields) == width
    return starts_with_id and has_most_fields


# Fields


def _rows(
    lines: Iterable[str], delimiter: str, header: Header, table_file: TableFile
) -> Iterator[Row]:
    """Split the lines below the header into fields. A field in quotes may span lines."""
    if delimiter == _SPACE:
        lines = map(_spaced, lines)
    # A spreadsheet that had a whole row in one cell saves it in quotes.
    may_be_in_one_cell = len(header.names) > 1 and delimiter != _SPACE
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    first_line = header.line + 1
    line = first_line
    try:
        for cells in reader:
            if len(cells) == 1 and may_be_in_one_cell:
                cells = _fields(cells[0], delimiter)
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise table_file.error(f"a quote isn't closed properly ({error})", line) from None


def _split_line(line: str, delimiter: str) -> list[str]:
    """Split a single line into fields, even if its quotes are unbalanced or enclose all of it."""
    if delimiter == _SPACE:
        return _fields(_spaced(line), delimiter)
    fields = _fields(line, delimiter)
    return _fields(fields[0], delimiter) if len(fields) == 1 else fields


def _fields(text: str, delimiter: str) -> list[str]:
    lines = io.StringIO(text, newline="")
    return next(csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [])


def _spaced(line: str) -> str:
    """Prepare a line for splitting at spaces: tabs count as spaces, and those at its ends don't."""
    return line.replace("\t", " ").strip() + "\n"


def _without_padding(body: bytes, delimiter: str) -> bytes:
    """Remove the spaces between a field's closing quote and its end, which `csv` refuses."""
    edge = b"[%s\r\n]" % re.escape(delimiter.encode())
    padding = rb" +(?=%s|\Z)" % edge
    if delimiter == _SPACE or not re.search(b'"' + padding, body):
        return body
    field_start = rb"(?:\A|(?<=%s))" % edge
    in_quotes = rb'"(?:[^"]+|"")*+"'
    # A field without padding is matched too, so that no match starts inside its quotes.
    field = b"%s *(%s)(?:%s)?" % (field_start, in_quotes, padding)
    return re.sub(field, rb"\1", body)
