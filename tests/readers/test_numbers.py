"""Numbers with a decimal point or a decimal comma."""

import json

import pytest

from tests.helpers import (
    rows_of,
)
from tests.readers.logs import (
    FLAGS,
    fields,
    imported,
    requests,
    text,
    workbook,
)


def test_ambiguous_numbers_need_a_flag():
    content = text(number=lambda n: "1.250", mark=";")
    assert "may be 1.25 or 1250; give --decimal" in imported(content, FLAGS, 2).stderr
    imported(content, f"{FLAGS} --decimal ,")
    assert rows_of(requests())[0]["reward"] == "1250"


@pytest.mark.parametrize("write", [json.dumps, lambda rows: workbook(log=rows)])
def test_a_typed_number_has_a_decimal_point_whatever_the_text_has(write):
    content = write([["t", "paid"], ["2024-05-06", 12.125], ["2024-05-06", "1,5"]])
    imported(content, "--time t --reward paid --episode day --period 1d --capacity 1")
    assert fields("reward") == [("12.125",), ("1.5",)]
