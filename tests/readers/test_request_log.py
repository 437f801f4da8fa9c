"""A log of requests, as a spec's `arrivals` names it."""

import gzip
import re

import pytest

from rabbi_cli import InputError, load_spec, run
from tests.helpers import (
    MATCHING,
    SECRETARY,
    spec,
)

LOG = """\
episode,period,type,reward
w1,0,NA,1200.5
w1,3,007,2
w2
w3,2,null,7
w3,2,007,3
w3,1,NA,
"""
NAMED = SECRETARY | {"types": ["NA", "007", "null"]}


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
    (variant,) = load_spec(log_spec(tmp_path, "episode,period,Type,type\nw1,0,x,007\n")).variants
    assert variant.source.traces.types.tolist() == [1]


def test_two_columns_of_the_same_name_are_refused(tmp_path):
    with pytest.raises(InputError, match="'type' appears twice; rename"):
        load_spec(log_spec(tmp_path, "episode,period,type,type\nw1,0,x,007\n"))
