"""Parquet files, as PyArrow, DuckDB and pandas write them."""

import gzip
import io
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers import (
    rabbi,
)
from tests.readers.logs import (
    HOURS,
    ROWS,
    WANTED,
    fields,
    imported,
    requests,
)


def parquet(query, options=""):
    """The result of a query, as DuckDB writes it."""
    duckdb.execute(f"COPY ({query}) TO 'table' (FORMAT parquet {options})")
    return Path("table").read_bytes()


def arrow_parquet(**columns):
    content = io.BytesIO()
    pq.write_table(pa.table(columns), content)
    return content.getvalue()


def test_parquet_gives_the_clean_result():
    database = duckdb.connect()
    database.execute('CREATE TABLE t ("from" TIMESTAMP, "to" TIMESTAMP, kind TEXT, paid DOUBLE)')
    database.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", ROWS)
    database.execute("COPY (SELECT *, 1 AS other FROM t) TO 'raw' (FORMAT parquet)")
    imported(None)
    assert requests() == WANTED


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
    folder = Path("date=2024-07-01")
    folder.mkdir()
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


@pytest.mark.parametrize(("flag", "period"), [("", "9"), ("--timezone Europe/Lisbon", "1")])
def test_the_zone_in_pandas_metadata_counts_and_a_flag_overrides_it(flag, period):
    metadata = json.dumps({"columns": [{"name": "t", "metadata": {"timezone": "Asia/Tokyo"}}]})
    query = "SELECT TIMESTAMPTZ '2024-05-06 00:30:00Z' AS t"
    imported(parquet(query, f", KV_METADATA {{pandas: '{metadata}'}}"), f"--time t {HOURS} {flag}")
    assert fields("period") == [(period,)]


@pytest.fixture
def use_in_berlin():
    """A use that starts at 09:00 in Berlin, and lasts two and a half hours."""
    time = pa.array([datetime(2024, 5, 6, 7, tzinfo=UTC)], pa.timestamp("us", "Europe/Berlin"))
    return arrow_parquet(t=time, d=[timedelta(seconds=9000)])


@pytest.mark.parametrize(
    "flags", ["--column s=d/1e9 --duration s --duration-unit s", "--where 'd > 0'"]
)
def test_sql_that_takes_a_duration_for_a_number_is_told_to_convert_it(use_in_berlin, flags):
    assert "epoch(d)" in imported(use_in_berlin, f"--time t {flags} {HOURS}", 2).stderr


def test_sql_that_converts_the_times_itself_is_not_misread(use_in_berlin):
    local = """--column "local=timezone('Europe/Berlin', t::TIMESTAMPTZ)" --time local"""
    imported(use_in_berlin, f"{local} --column 's=epoch(d)' --duration s --duration-unit s {HOURS}")
    assert fields("period", "type") == [("9", "for 3")]
