"""Airline files and request logs."""

import gzip
import re

import pytest

from rabbi_cli import InputError, load_spec, run
from tests.helpers import MATCHING, SECRETARY, spec

AIRLINE = """\
# periods
2
2
1 0 3
0 2 4
2
1 0 0 10.0
1 2 1 55.0
0\t[ 1 0 0 ]\t0.5\t[ 1 2 1 ]\t2.5E-1
1\t[ 1 2 1 ]\t1.0\t[ 1 0 0 ]\t0.0
"""
LOG = "episode,period,type,reward\nw1,0,NA,1200.5\nw1,3,007,2\nw2\nw3,2,null,7\n"
LOG += "w3,2,007,3\nw3,1,NA,\n"
NAMED = SECRETARY | {"types": ["NA", "007", "null"]}


def airline(tmp_path, text, path="air.txt"):
    (tmp_path / "air.txt").write_text(text)
    return load_spec(spec({"kind": "airline", "path": path}, arrivals=None))


def test_an_airline_file_and_a_glob(tmp_path):
    (tmp_path / "air2.txt").write_text(AIRLINE)
    first, second = airline(tmp_path, AIRLINE, "air*.txt").variants
    setting = first.settings[1]
    assert (first.instance, second.instance) == ("air", "air2")
    assert [option.uses.tolist() for option in setting.problem.options[1]] == [[1, 1]]
    assert setting.arrivals.rates(2, range(2)).tolist() == [[0.5, 0.25], [0, 1]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 2 4", "0 2 four", "air.txt:5: expected a leg"),
        ("1 2 1 55", "1 3 1 55", "air.txt:8: .*the leg 0-3"),
        ("2.5E-1", "0.9", "air.txt:9: .*sum to 1.4"),
        ("\n1\t[", "\n# 1\t[", "the file ends where it should give period 1"),
    ],
)
def test_a_damaged_airline_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        airline(tmp_path, AIRLINE.replace(old, new))


def log_spec(tmp_path, content, problem=NAMED):
    (tmp_path / "log.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return spec(problem, "greedy", arrivals={"kind": "log", "path": "log.csv", "warmup": 0})


@pytest.mark.parametrize(
    "content",
    [
        LOG,
        LOG.replace(",", ";").replace("1200.5", "1.200,50 €"),
        LOG.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        LOG.replace("1200.5", '"$1,200.50"').encode("utf-8-sig"),
        ("Requests, à la carte\n\n" + LOG.replace("episode,period", " Episode , PERIOD")).encode(
            "cp1252"
        ),
        LOG.replace(",", "  ,  ").replace("\nw2", "\n\n,,,\nw2"),
        gzip.compress(LOG.encode()),
    ],
    ids=range(7),
)
def test_variants_of_a_log_give_the_clean_result(tmp_path, content):
    given = log_spec(tmp_path, content)
    rows = run(given).episodes[["episode", "requests", "reward"]].to_numpy().tolist()
    assert rows == [["w1", 2, 1202.5], ["w2", 0, 0], ["w3", 3, 20]]
    assert load_spec(given).variants[0].source.traces.types.tolist() == [0, 1, 0, 2, 1]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3,007", "3,7", "log.csv:3: unknown type '7'"),
        ("3,007", "24,007", "log.csv:3: period: expected a whole number from 0 to 23"),
        ("3,007", ",007", "log.csv:3: period"),
        ("w1,3", ",3", "log.csv:3: the row has no episode"),
        ("007,2", "007,two", "log.csv:3: reward: expected a number"),
        ("1200.5", '"1,200"', "log.csv:2: reward: '1,200' may be 1.2 or 1200"),
        ("1200.5", "1200,5", "log.csv:2: the row has 5 fields"),
        ("007,2", '"007,2', "log.csv:3: a quote isn't closed"),
        ("period,", "time,", "needs the column 'period'"),
        ("reward", "rewards", "did you mean 'reward'"),
        ("007,2", "x" * 200_000, "log.csv:3: the line is over the limit"),
    ],
    ids=range(11),
)
def test_no_row_is_misread_in_silence(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load_spec(log_spec(tmp_path, LOG.replace(old, new)))


def test_an_own_reward_needs_a_type_with_one_option(tmp_path):
    with pytest.raises(
        InputError, match=r"log\.csv:2: reward: per-request rewards need a type with one option"
    ):
        load_spec(log_spec(tmp_path, LOG, MATCHING | {"types": NAMED["types"]}))


@pytest.mark.parametrize(
    ("labels", "footer"),
    [
        (["w1", "w2", "w3"], "Exported on 17 March"),
        (["w1", "w2", "w3"], "Total,,"),
        (["w1", "w2", "w3"], "5 rows,,\nEnd of file"),
        (["week of 3 March", "week of 10 March", "week of 7 April"], "Exported on 17 March"),
        (["Mon", "Tue", "bank holiday"], "Exported on 17 March,,"),
    ],
)
def test_a_footer_is_left_out_with_a_warning(tmp_path, caplog, labels, footer):
    content = "episode,period,type\n{},0,NA\n{},0,NA\n{},,\n".format(*labels) + footer
    (variant,) = load_spec(log_spec(tmp_path, content)).variants
    assert list(variant.source.labels) == labels
    assert re.search(r"log\.csv:5: '.*' doesn't look like .*left out", caplog.text)


def test_of_two_columns_that_differ_in_case_the_exact_one_is_read(tmp_path):
    content = "episode,period,Type,type\nw1,0,x,007\n"
    assert load_spec(log_spec(tmp_path, content)).variants[0].source.traces.types.tolist() == [1]
    with pytest.raises(InputError, match="'type' appears twice; rename"):
        load_spec(log_spec(tmp_path, content.replace("Type", "type")))
