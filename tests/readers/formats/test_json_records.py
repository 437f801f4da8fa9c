"""The forms in which JSON holds a table."""

import gzip
import json

import pytest

from rabbi_cli import Allocator
from tests.readers.logs import (
    FLAGS,
    NAMES,
    ROWS,
    WANTED,
    fields,
    imported,
    requests,
    zipped,
)

HTTP_DATE = "%a, %d %b %Y %H:%M:%S GMT"
CELLS = [
    [start.strftime(HTTP_DATE), end.strftime(HTTP_DATE), kind, paid]
    for start, end, kind, paid in ROWS
]
RECORDS = [dict(zip(NAMES, cells, strict=True)) for cells in CELLS]


def by_row_number(name):
    return {number: record[name] for number, record in enumerate(RECORDS)}


FORMS = {
    "on one line": json.dumps(RECORDS),
    "indented": json.dumps(RECORDS, indent=2, ensure_ascii=False).encode("utf-16"),
    "lines": "\r\n\r\n".join(map(json.dumps, RECORDS)),
    "under a comment": "// from a till\n" + json.dumps(RECORDS),
    "under a key": json.dumps({"links": [{}] * 9, "data": {"rows": RECORDS}}),
    "by column": json.dumps({name: by_row_number(name) for name in NAMES}),
    "by id": json.dumps(dict(enumerate(RECORDS))),
    "split": json.dumps({"columns": NAMES, "data": CELLS}),
    "arrays": json.dumps([NAMES, *CELLS]),
    "zipped": zipped({"log.json.gz": gzip.compress(json.dumps(RECORDS).encode())}),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_each_form_gives_the_clean_result(content):
    imported(content)
    assert requests() == WANTED


def test_arrays_without_a_header_are_read_with_the_names_that_the_error_suggests():
    content = "\n".join(map(json.dumps, CELLS))
    assert "--names a,b,c,d\n" in imported(content, status=2).stderr
    imported(content, f"{FLAGS} --names from,to,kind,paid")
    assert requests() == WANTED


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
}


@pytest.mark.parametrize(("message", "content"), UNREADABLE.items(), ids=range(len(UNREADABLE)))
def test_json_that_is_no_table_is_refused_at_its_line(message, content):
    assert message in imported(content, status=2).stderr
