import gzip
import re
from pathlib import Path

import duckdb
import openpyxl
import pytest

from rabbi_cli import load_spec, run
from tests.helpers import DATA, ROOT, needs_data, rabbi, rows_of
from tests.readers.logs import FLAGS, ROWS, WANTED, imported, requests, text


@pytest.mark.parametrize(
    "content",
    [
        text(),
        text("%d.%m.%Y %H:%M", lambda n: f"{n:,.2f} €".translate({44: 46, 46: 44}), ";").encode(
            "cp1252"
        ),
        text("%m/%d/%y %I:%M %p", lambda n: f'"${n:,.2f}"').encode("utf-8-sig"),
        text("%d %b %Y, %H:%M:%S", lambda n: f"EUR {n:,}".replace(",", " "), "\t").encode("utf-16"),
        text("00%y-%m-%dT%H:%M:%S.000").replace("\n", "\r\n"),
        text("%Y-%m-%dT%H:%M+02:00", mark="  |  "),
        "Bookings; from the till\n\n"
        + text().replace("from,to", "FROM,To").replace("\n", "\n,,,\n"),
        text(rows=[ROWS[3], ROWS[1], ROWS[0], ROWS[2]]),
        gzip.compress(text().encode()),
        text().replace("20.25", "２０．２５").replace("é", "e\u0301"),
    ],
    ids=range(10),
)
def test_variants_give_the_clean_result(content):
    imported(content)
    assert requests() == WANTED


def test_a_workbook_and_parquet_give_the_clean_result():
    book = openpyxl.Workbook()
    for row in [["Bookings"], [], ["from", "to", "kind", "paid"], *ROWS]:
        book.active.append(row)
    book.active["C7"].data_type = "s"
    book.save("raw")
    imported(None)
    assert requests() == WANTED
    database = duckdb.connect()
    database.execute('CREATE TABLE t ("from" TIMESTAMP, "to" TIMESTAMP, kind TEXT, paid DOUBLE)')
    database.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", ROWS)
    database.execute("COPY (SELECT *, 1 AS other FROM t) TO 'raw' (FORMAT parquet)")
    imported(None)
    assert requests() == WANTED


def test_sql_sees_numbers_and_dates_however_they_are_written():
    content = text("%d.%m.%Y %H:%M", lambda n: str(n).replace(".", ","), ";")
    derived = """--column 'half=paid / 2' --column 'paid=half * 2' --column 'stay="to" - "from"' """
    imported(content, derived + FLAGS.replace("--end to", "--duration stay"))
    assert requests() == WANTED
    own = """--column "at=strptime(\\"from\\", '%d.%m.%Y %H:%M')" """
    imported(content, own + FLAGS.replace("--time from", "--time at"))
    assert requests() == WANTED


def test_the_spec_runs_as_it_is_and_keeps_the_names():
    imported(text())
    results = run("out/spec.yaml")
    assert results.run["name"] == "out" and {"greedy", "lookahead"} <= set(results.regret.policy)
    assert results.episodes.query("policy == 'greedy'").reward.tolist() == [0, 3]
    assert "007 | for 1" in results.files["spec.yaml"]


def test_ambiguous_dates_need_a_flag():
    content, flags = (
        "t\n03/04/2016\n05/04/2016\n",
        "--time t --episode day --period 1d --capacity 1",
    )
    assert re.search("raw:2: .*--day-first or --month-first", imported(content, flags, 2).stderr)
    assert "raw:3: " in imported("t\n13/04/2016\n04/13/2016\n", flags, 2).stderr
    assert "ambiguous" in imported("t\n14-11-18\n15-11-18\n", flags, 2).stderr
    for flag, first in (("--day-first", "2016-04-03"), ("--month-first", "2016-03-04")):
        imported(content, f"{flags} {flag}")
        assert rows_of(requests())[0]["episode"] == first


@pytest.mark.parametrize(
    ("rows", "flag", "wanted"),
    [
        # Summer time starts: one hour passes, and 09:00 stays period 9.
        (
            [
                "27T09:00+01:00,27T10:00+01:00",
                "28T01:30+01:00,28T03:30+02:00",
                "28T09:00+02:00,28T11:00+02:00",
            ],
            "",
            [(9, 1), (1, 1), (9, 2)],
        ),
        (
            ["27T09:00,27T10:00", "28T01:30,28T03:30", "28T09:00,28T11:00"],
            "--timezone Europe/Berlin",
            [(9, 1), (1, 1), (9, 2)],
        ),
        # Several places' clocks are put on one.
        (["27T05:00-05:00,27T12:00Z", "27T14:30+05:30,27T05:00-05:00"], "", [(9, 1), (10, 2)]),
    ],
)
def test_utc_offsets_and_summer_time(rows, flag, wanted):
    content = "a,b\n" + "\n".join("2021-03-" + row.replace(",", ",2021-03-") for row in rows)
    imported(content, f"--time a --end b --episode day --period 1h --capacity 1 {flag}")
    assert [(int(row["period"]), int(row["type"][4:])) for row in rows_of(requests())] == wanted


def test_every_row_that_is_left_out_is_counted():
    good = "2016-03-14 09:00,2016-03-14 10:00,a,"
    rows = [
        f"{good}5",
        f"{good}5",
        f"{good}0",
        good,
        ",,b,1",
        "2016-03-14 09:00,2016-03-14 08:00,a,1",
        f"{good}99",
        "Total,,,111",
    ]
    result = imported(
        "from,to,kind,paid\n" + "\n".join(rows), f"{FLAGS} --where 'paid IS DISTINCT FROM 99'"
    )
    for line in (
        "8 rows read: 2 requests kept, 1 episode, 1 type",
        "don't match --where 'paid IS DISTINCT FROM 99': 1 (first at line 8)",
        "no date: 2 (first at line 6)",
        "end before they start: 1 (first at line 7)",
        "no reward: 1 (first at line 5)",
        "reward ≤ 0: 1 (first at line 4)",
        "repeat an earlier row (kept): 1 (first at line 3)",
        "Peak use: 2",
        "known when it is made",
    ):
        assert line in result.stdout
    assert (
        "raw:9: from: 'Total' isn't a date; rows that need such a value are left out"
        in result.stderr
    )


def test_pools_have_their_own_capacity_and_early_requests_fall_in_period_0():
    content = "made,from,nights,room\n2016-03-01,2016-03-19,2,suite\n2014-01-01,2016-03-21,1,twin\n"
    flags = "--time made --start from --duration nights --resource room --episode week --period 1d"
    imported(content, f"{flags} --capacity 5 --capacity suite=1")
    assert [(r["episode"], r["period"]) for r in rows_of(requests())] == [
        ("2016-03-14", "351"),
        ("2016-03-21", "0"),
    ]
    (variant,) = load_spec("out/spec.yaml").variants
    problem = variant.settings[1].problem
    assert (variant.source.lag, problem.capacity.tolist()) == (52, [1] * 7 + [5] * 7)
    assert problem.options[0][0].uses[:7].tolist() == [0, 0, 0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("--reward piad", "unknown column 'piad'; did you mean 'paid'"),
        ("--where 'piad > 1'", "--where: unknown column 'piad'; did you mean 'paid'"),
        ("--column 'x=kind::INT'", "raw:2: --column x: .*'NA'"),
        ("--column 'x=1 +'", "--column x: Parser Error"),
        ("--column x", "--column: expected NAME=SQL"),
        ("--where 'paid < 0'", "no row matches"),
        ("""--column "x=(SELECT count(*) FROM read_text('raw'))" """, "disabled"),
        ("--period 7min", "--period: .*whole number of periods"),
        ("--episode month", "--episode: expected a length"),
        ("--capacity many", "--capacity: expected N or NAME=N"),
        ("--duration paid", "--end or --duration"),
        ("--resource kind --capacity caffe=2", "did you mean 'café'"),
        ("--time paid", "raw:2: paid: '1234.5' isn't a date"),
        ("--lag 0", "--lag: .*at least 1"),
    ],
)
def test_bad_flags(change, message):
    assert re.search(message, imported(text(), f"{FLAGS} {change}", 2).stderr)


def test_ambiguous_numbers_need_a_flag():
    content = text(number=lambda n: "1.250", mark=";")
    assert "may be 1.25 or 1250; give --decimal" in imported(content, FLAGS, 2).stderr
    imported(content, f"{FLAGS} --decimal ,")
    assert rows_of(requests())[0]["reward"] == "1250"


def test_an_edited_spec_is_kept_and_a_users_own_is_not_touched():
    imported(text())
    Path("out/spec.yaml").write_text(edited := Path("out/spec.yaml").read_text() + "seed: 5\n")
    imported(text())
    assert Path("out/spec.previous.yaml").read_text() == edited
    Path("out/spec.yaml").write_text("mine: 1")
    rabbi("import", "raw", "--out", "out", *FLAGS.split(), status=2)
    assert Path("out/spec.yaml").read_text() == "mine: 1"


INN = "--time booked --start arrival --duration nights --reward revenue"
INN += " --episode week --period 1d --capacity 6 --where 'isodow(arrival) + nights <= 8'"


def test_changing_a_later_episode_changes_no_earlier_row():
    lines = (ROOT / "configs/made_up_bookings.csv").read_text().splitlines()[:330]
    tables = []
    for extra in ([], ["2025-02-20,2025-03-04,5,99999", "2025-03-03,2025-03-03,1,0.5"]):
        imported("\n".join([*lines[:2], *extra, *lines[2:]]), f"{INN} --lag 4")
        tables.append(run("out/spec.yaml").episodes.set_index("episode").sort_index(kind="stable"))
    earlier = [table[:"2025-03-02"].to_numpy().tolist() for table in tables]
    assert len(earlier[0]) == 20
    assert earlier[0] == earlier[1]
    assert not tables[0].equals(tables[1])


@needs_data
def test_the_chargers():
    flags = "--time created --end ended --reward kwhTotal --episode day --period 15min --capacity 8"
    summary = rabbi("import", DATA / "ev_charging.csv", "--out", "ev", *flags.split()).stdout
    assert "3,395 rows read: 3,340 requests kept" in summary and "from 2014-11-18" in summary


def test_djsw_is_skipped_on_bookings_unless_it_has_a_history():
    imported((ROOT / "configs/made_up_bookings.csv").read_text(), f"{INN} --lag 4")
    results = run(load_spec("out/spec.yaml", ["policies=[djsw, {kind: djsw, history: true}]"]))
    (skip,) = results.run["skips"]
    assert skip["policy"] == "djsw" and "in the last stage" in skip["reason"]
    assert results.regret.ratio.item() > 0.5


def test_what_import_writes_runs_without_a_policy_that_is_too_large(monkeypatch):
    imported((ROOT / "configs/made_up_bookings.csv").read_text(), f"{INN} --lag 28")
    monkeypatch.setattr("rabbi_cli.policies.decomposition.policy._MAX_TABLE", 100)
    results = run("out/spec.yaml")
    assert [skip["policy"] for skip in results.run["skips"]] == ["decomposition"]
    assert len(results.regret) == 4


def test_a_log_no_longer_than_its_lag_runs_the_policies_that_need_no_trace():
    assert "--lag" in imported(text(), FLAGS.replace("--lag 1", "")).stderr
    results = run("out/spec.yaml")
    assert results.episodes.policy.tolist() == ["greedy"] * 3
    assert all("no episode has a trace" in skip["reason"] for skip in results.run["skips"])


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        ("import.capacity=[110]", "problem.resources={stock: 1}"),
        ("sweep.import.capacity=[[1], [2]]", "problem.resources"),
        ("import.lag=2", "arrivals.lag"),
        ("import.reward_step=2", "`rabbi import` again"),
    ],
)
def test_a_setting_that_would_change_nothing_names_the_key_to_set(setting, remedy):
    imported(text())
    assert remedy in rabbi("run", "out/spec.yaml", "--set", setting, status=2).stderr


def test_import_refuses_a_log_whose_hindsight_would_be_too_large():
    rows = "".join(f"2024-05-06 00:{n // 100:02}:{n % 60:02},82800\n" for n in range(6000))
    flags = "--time t --duration held --episode day --period 1s --capacity 1"
    assert "use a longer --period" in imported("t,held\n" + rows, flags, 2).stderr


def test_live_use_refuses_such_a_setting_except_to_open_a_journal_that_has_it(monkeypatch):
    imported(text(), FLAGS.replace("--end to", ""))
    command = ["decide", "out/spec.yaml", "--policy", "greedy", "--journal", "journal"]
    command += ["--set", "import.capacity=[110]"]
    assert "problem.resources" in rabbi(*command, status=2).stderr
    with monkeypatch.context() as first_release:
        first_release.setattr("rabbi_cli.experiment.import_flags._NEVER_READ", ())
        rabbi(*command)
    assert rabbi(*command).stderr.startswith("warning: --set import.capacity")


def test_djsw_is_not_skipped_on_a_log_that_is_only_busier_in_the_afternoon():
    rows = [f"2024-05-0{day} {hour}:30" for day in (6, 7) for hour in range(9, 23)]
    imported("\n".join(["t", *rows]), "--time t --episode day --period 1h --capacity 9 --lag 1")
    assert run(load_spec("out/spec.yaml", ["policies=djsw"])).regret.reward[0] > 0
