"""Each format that `rabbi import` reads gives the clean result, and each other is named."""

import bz2
import gzip
import io
import json
import lzma
import re
import shlex
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rabbi_cli import Allocator
from tests.helpers import rabbi, rabbi_process
from tests.readers.logs import (
    FLAGS,
    ROWS,
    WANTED,
    advised,
    fields,
    imported,
    requests,
    text,
    zipped,
)

NAMES = ["from", "to", "kind", "paid"]
HTTP_DATE = "%a, %d %b %Y %H:%M:%S GMT"
CELLS = [[a.strftime(HTTP_DATE), b.strftime(HTTP_DATE), kind, paid] for a, b, kind, paid in ROWS]
RECORDS = [dict(zip(NAMES, cells, strict=True)) for cells in CELLS]
SPACED = text("%Y-%m-%dT%H:%M", mark=" \t ")


def without_header(content):
    return content.partition("\n")[2]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = name if name in ("hidden", "veryHidden") else "visible"
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if cell.value == "=1+1"):
            cell.data_type = "s"
    book.save(content := io.BytesIO())
    return content.getvalue()


def parquet(query, **metadata):
    pairs = ", ".join(f"'{key}': '{value}'" for key, value in metadata.items())
    duckdb.execute(
        f"COPY ({query}) TO 'table' (FORMAT parquet{pairs and f', KV_METADATA {{{pairs}}}'})"
    )
    return Path("table").read_bytes()


FORMS = {
    "JSON on one line": json.dumps(RECORDS),
    "indented JSON": json.dumps(RECORDS, indent=2, ensure_ascii=False).encode("utf-16"),
    "JSON lines": "\r\n\r\n".join(map(json.dumps, RECORDS)),
    "JSON under a comment": "// from a till\n" + json.dumps(RECORDS),
    "JSON under a key": json.dumps({"links": [{}] * 9, "data": {"rows": RECORDS}}),
    "JSON by column": json.dumps({n: dict(enumerate(r[n] for r in RECORDS)) for n in NAMES}),
    "JSON by id": json.dumps(dict(enumerate(RECORDS))),
    "a title in JSON": '{"exported": "2016-04-01"}\n' + text(),
    "a zip of a notice": zipped({"notice-periods.csv": text()}),
    "JSON split": json.dumps({"columns": NAMES, "data": CELLS}),
    "JSON arrays": json.dumps([NAMES, *CELLS]),
    "zip": zipped({"a/log.csv": text(), "README.txt": "", "__MACOSX/a/._log.csv": ""}),
    "zipped JSON": zipped({"log.json.gz": gzip.compress(json.dumps(RECORDS).encode())}),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "spaces": "; from a till\n" + SPACED + "# the end\n",
    "spaces under a comment": "# " + SPACED,
    "each line in quotes": "".join(f'"{line}"\r\n' for line in text().splitlines()),
    "rows with a decimal comma in quotes": re.sub(
        r".*,.*", r'"\g<0>"', text(mark=";", number=lambda n: str(n).replace(".", ","))
    ),
    "UTF-32": text().encode("utf-32"),
    "a title in brackets": "[Bookings]\n" + text(),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_a_format_gives_the_clean_result(content):
    imported(content)
    assert requests() == WANTED


@pytest.mark.parametrize(
    "content",
    [
        without_header(text()),
        without_header(text(mark=";")),
        "; it's \"a comment\n;\n" + without_header(SPACED),
        "\n".join(map(json.dumps, CELLS)),
        workbook(log=ROWS),
    ],
    ids=["commas", "semicolons", "spaces", "JSON", "workbook"],
)
def test_a_file_without_a_header_is_read_with_the_names_that_the_error_suggests(content):
    assert "--names a,b,c,d\n" in imported(content, status=2).stderr
    imported(content, f"{FLAGS} --names from,to,kind,paid")
    assert requests() == WANTED


def test_the_standard_workload_format():
    content = "; a comment\n   1  10 -1  600 2\n;  MaxJobs: 2 of them\n   2 4000 -1 7200 1\n"
    flags = "--column t=to_timestamp(b) --time t --duration d --duration-unit s --type a"
    flags += " --episode day --period 1h --capacity 1"
    advice = shlex.join(advised(imported(content, flags, 2).stderr, "--names"))
    assert advice == "--names a,b,c,d,e"
    assert (
        "has 3 names, but the rows have 5" in imported(content, f"{flags} --names a,b,d", 2).stderr
    )
    assert "comments (left out): 2" in imported(content, f"{flags} {advice}").stdout
    assert fields("period", "type") == [("0", "1 | for 1"), ("1", "2 | for 2")]


def test_nested_json_keys_have_dotted_names_in_the_log_and_live():
    records = [{"t": "2024-05-06"}, {"t": "2024-05-07", "guest": {"tier": "gold"}}]
    imported(
        json.dumps(records), "--time t --type guest.tier --episode day --period 1d --capacity 1"
    )
    assert fields("type") == [("(blank)",), ("gold",)]
    assert Allocator("out/spec.yaml", "greedy").answer(records[1])["type"] == "gold"


UNREADABLE = {
    "raw:3: not valid JSON": '{"a": 1}\n{"a": 2}\n{"a": }',
    "raw:1: not valid JSON": json.dumps(RECORDS)[:-1],
    "raw:2: expected a JSON object": '[{"a": 1},\n7]',
    "raw:3: from: 'soon' isn't a date": '\n\n{"from": "soon", "to": 1, "kind": 1, "paid": 1}',
    "has no records": "[]",
    "nested too deeply": "[" * 100_000,
    "holds 'a.csv', 'b.csv'; unpack it": zipped({"a.csv": text(), "b.csv": text()}),
    "holds no file": zipped({}),
    "is damaged": zipped({"a.csv": text()})[:-30],
    "SQLite database.*export": b"SQLite format 3\0" + bytes(100),
    "Zstandard.*unpack": b"\x28\xb5\x2f\xfd" + bytes(100),
    "HTML.*save it there": "<html><table><tr><td>from",
    "not a text file.*save it as text in UTF-8": bytes(range(1, 256)) + b"\0",
    "has NUL.*UTF-16 with a byte order mark": text().encode("utf-16-le"),
    "not a Parquet file.*export": b"PAR1" + bytes(100),
}


@pytest.mark.parametrize(("message", "content"), UNREADABLE.items(), ids=range(len(UNREADABLE)))
def test_what_cannot_be_read_is_named(message, content):
    assert re.search(message, imported(content, status=2).stderr)


def test_a_zip_that_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("rabbi_cli.readers.formats.archives.MAX_FILE_BYTES", 100)
    for content in (zipped({"a.csv": text()}), workbook(log=[NAMES, *ROWS])):
        assert "over the limit" in imported(content, status=2).stderr


def test_a_sheet_is_chosen_by_name_and_hidden_ones_do_not_count():
    log, other = [NAMES, *ROWS], [NAMES, ROWS[0]]
    for content, flag, message in (
        (
            workbook(May=other, June=log),
            "",
            "on the sheet 'May' or 'June'; choose one with --sheet",
        ),
        (workbook(May=other, June=log), "--sheet Juno", "did you mean 'June'"),
        (workbook(notes=[["a"]], hidden=log), "", "hidden sheet 'hidden'.*--sheet"),
        (text(), "--sheet June", "--sheet is for workbooks"),
    ):
        assert re.search(message, imported(content, f"{FLAGS} {flag}", 2).stderr)
    for content, flag in (
        (workbook(May=other, June=log), "--sheet June"),
        (workbook(notes=[["a"]], veryHidden=other, hidden=other, log=log), ""),
        (workbook(log=other, veryHidden=log), "--sheet veryHidden"),
    ):
        imported(content, f"{FLAGS} {flag}")
        assert requests() == WANTED


@pytest.mark.parametrize(
    ("cell", "cause"), [("#N/A", "the error #N/A"), ("=2*3", "no stored value")]
)
@pytest.mark.parametrize("column", ["kind", "paid"])
def test_error_cells_are_unreadable_and_many_stop_the_import(cell, cause, column):
    good, bad = [(*row, "#REF!") for row in ROWS], list(ROWS[0])
    bad[NAMES.index(column)] = cell
    many = workbook(log=[[*NAMES, "unused"], *good, *[bad] * 4])
    assert re.search(f"raw:6: {column}: .*{cause}.*3 more rows", imported(many, status=2).stderr)
    imported(many, f"{FLAGS} --where '{column} IS NOT NULL'")
    assert requests() == WANTED
    result = imported(workbook(log=[[*NAMES, "unused"], *good, bad]))
    assert requests() == WANTED and "unreadable cell: 1 (first at line 6)" in result.stdout


@pytest.mark.parametrize(
    ("old", "new"), [(b'r="A2"', b'r="A99999999999"'), (b"</sheetData>", b"<"), (b"PK", b"PK")]
)
def test_a_damaged_workbook_is_a_clear_error(old, new):
    archive = zipfile.ZipFile(io.BytesIO(workbook(log=[NAMES, *ROWS])))
    parts = {name: archive.read(name).replace(old, new) for name in archive.namelist()}
    Path("raw").write_bytes(zipped(parts) if old != new else b"\xd0\xcf\x11\xe0" + bytes(600))
    result = rabbi_process("import", "raw", "--out", "out", *FLAGS.split())
    assert result.returncode == 2 and result.stderr.startswith("error: raw: not a workbook")


def test_a_panic_in_the_workbook_reader_is_a_clear_error(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic(*_):
        raise PanicException("index out of bounds")

    monkeypatch.setattr("python_calamine.CalamineWorkbook.from_filelike", panic)
    assert "not a workbook that can be read" in imported(workbook(log=ROWS), status=2).stderr


def arrow_parquet(**columns):
    pq.write_table(pa.table(columns), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("held", ["--duration d", "--column e=t+d --end e"])
@pytest.mark.parametrize(
    ("zone", "unit", "periods"), [("Europe/Berlin", "ns", "0 1"), ("+05:30", "ms", "5 5")]
)
def test_parquet_keeps_its_zone_and_its_durations(zone, unit, periods, held):
    """Berlin's clocks go forward on 31 March, during the first use."""
    times = [datetime(2024, 3, day, 23, 30, tzinfo=UTC) for day in (30, 31)]
    content = arrow_parquet(
        t=pa.array(times, pa.timestamp("us", zone)),
        d=pa.array([timedelta(seconds=9000), timedelta(seconds=60)], pa.duration(unit)),
    )
    imported(gzip.compress(content), f"--time t {held} --episode day --period 1h --capacity 1")
    wanted = zip(["2024-03-31", "2024-04-01"], periods.split(), ["for 3", "for 1"], strict=True)
    assert fields("episode", "period", "type") == list(wanted)


def test_the_name_of_a_folder_does_not_replace_a_parquet_files_values():
    (folder := Path("date=2024-07-01")).mkdir()
    times = [datetime(2024, 5, 6, 9), datetime(2024, 5, 7, 14)]
    (folder / "log.parquet").write_bytes(arrow_parquet(date=times))
    flags = "--out out --time date --episode day --period 1h --capacity 1"
    rabbi("import", folder / "log.parquet", *flags.split())
    assert fields("episode", "period") == [("2024-05-06", "9"), ("2024-05-07", "14")]


@pytest.mark.parametrize(
    ("value", "wanted"),
    [
        ("0.1::FLOAT", "0.1"),
        ("12.50::DECIMAL(9, 2)", "12.5"),
        ("12345678901234567890::DECIMAL(20, 0)", "12345678901234567890"),
        ("'gold'::ENUM('gold')", "gold"),
        ("'gold'::BLOB", "gold"),
        ("true", "true"),
        ("TIME '09:10'", "09:10:00"),
        ("INTERVAL 26 HOUR", "1 day, 2:00:00"),
        ("TIMESTAMP '0001-01-01'", "0001-01-01"),
        ("'00000000-0000-0000-0000-00000000000a'::UUID", "00000000-0000-0000-0000-00000000000a"),
        ("NULL::DOUBLE", "(blank)"),
    ],
)
def test_a_parquet_value_reads_as_it_would_in_csv(value, wanted):
    unused = "[1, 2] AS list, {'a': TIMESTAMP 'infinity'} AS nested, TIMESTAMP 'infinity' AS never"
    content = parquet(f"SELECT DATE '2024-05-06' AS t, {value} AS v, {unused}")
    imported(content, "--time t --type v --episode day --period 1d --capacity 1")
    assert fields("type") == [(wanted,)]


def test_the_zone_in_pandas_metadata_counts_and_a_flag_overrides_it():
    columns = {"columns": [{"name": "t", "metadata": {"timezone": "Asia/Tokyo"}}]}
    content = parquet("SELECT TIMESTAMPTZ '2024-05-06 00:30:00Z' AS t", pandas=json.dumps(columns))
    for flag, period in (("", "9"), ("--timezone Europe/Lisbon", "1")):
        imported(content, f"--time t --episode day --period 1h --capacity 1 {flag}")
        assert fields("period") == [(period,)]


def test_sql_that_converts_parquets_times_itself_is_not_misread():
    time = pa.array([datetime(2024, 5, 6, 7, tzinfo=UTC)], pa.timestamp("us", "Europe/Berlin"))
    content = arrow_parquet(t=time, d=[timedelta(seconds=9000)])
    flags = "--episode day --period 1h --capacity 1"
    for change in ("--column s=d/1e9 --duration s --duration-unit s", "--where 'd > 0'"):
        assert "epoch(d)" in imported(content, f"--time t {change} {flags}", 2).stderr
    local = """--column "local=timezone('Europe/Berlin', t::TIMESTAMPTZ)" --time local"""
    imported(content, f"{local} --column 's=epoch(d)' --duration s --duration-unit s {flags}")
    assert fields("period", "type") == [("9", "for 3")]


def test_an_error_cell_that_sql_replaces_loses_no_row():
    content = workbook(log=[["t", "note"], *[["2024-05-06", "#N/A"]] * 5])
    flags = "--time t --type n --episode day --period 1d --capacity 1"
    assert "note: the cell holds" in imported(content, f"--column n=note {flags}", 2).stderr
    imported(content, f"""--column "n=coalesce(note, 'none')" {flags}""")
    assert fields("type") == [("none",)] * 5


@pytest.mark.parametrize("write", [json.dumps, lambda rows: workbook(log=rows)])
def test_a_typed_number_has_a_decimal_point_whatever_the_text_has(write):
    content = write([["t", "paid"], ["2024-05-06", 12.125], ["2024-05-06", "1,5"]])
    imported(content, "--time t --reward paid --episode day --period 1d --capacity 1")
    assert fields("reward") == [("12.125",), ("1.5",)]


def test_an_id_with_a_hash_is_no_comment():
    flags = "--names id,t --time t --type id --episode day --period 1d --capacity 1"
    imported("# id, t\n#A1,2024-05-06\n#12,2024-05-06\n", flags)
    assert fields("type") == [("#A1",), ("#12",)]


@pytest.mark.parametrize("padding", ["", "  "])
@pytest.mark.parametrize("name", ['Room "A" , sea', 'Room "A" ', '" , "', 'a" ;b'])
def test_text_in_quotes_stays_as_it_is_written(name, padding):
    quoted = '"' + name.replace('"', '""') + 'x"'
    content = f'A 5" title\nkind,t\n{quoted}{padding},"2024-05-06"{padding}\n'
    imported(content, "--time t --type kind --episode day --period 1d --capacity 1")
    assert fields("type") == [(f"{name}x",)]


def test_a_line_in_quotes_may_have_fields_in_quotes():
    content = 't,kind\n"2024-05-06,""sea, view"""\n2024-05-06,garden\n'
    imported(content, "--time t --type kind --episode day --period 1d --capacity 1")
    assert fields("type") == [("sea, view",), ("garden",)]


def test_one_column_whose_values_have_commas_stays_one_column():
    imported('"May 6, 2024"\n', "--names t --time t --episode day --period 1d --capacity 1")
    assert fields("episode") == [("2024-05-06",)]


@pytest.mark.parametrize("mark", [",", ";", "\t", " "])
@pytest.mark.parametrize("short_rows", [1, 3, 150])
def test_rows_without_a_header_may_lack_their_last_fields(mark, short_rows):
    content = f"A1{mark}2024-05-06\n" * short_rows + f"A2{mark}2024-05-06{mark}gold\n"
    imported(
        content, "--names id,t,kind --time t --type kind --episode day --period 1d --capacity 1"
    )
    assert fields("type") == [("(blank)",)] * short_rows + [("gold",)]
