"""The rows of `arrivals.turned_away` in a backtest, in a report and in live use."""

import re
from pathlib import Path

import pytest
import yaml

from rabbi_cli import Allocator, InputError, load_results, replay, run
from tests.calendars import Booking, calendar, line_of, random_bookings, text, write_bookings
from tests.helpers import rabbi, rows_of
from tests.report.pages import page_in
from tests.turned_away import demand, sold

LOG = [Booking(0, 1, 3, 100), Booking(2, 8, 9, 70), Booking(3, 9, 10, 60)]
TURNED_AWAY = [Booking(1, 8, 9, 500), Booking(3, 9, 10, 40), Booking(3, 5, 6, 9, cancelled=4)]


def with_turned_away(spec, requests):
    write_bookings("lost.csv", requests, ids=[f"t{place}" for place in range(len(requests))])
    return spec | {"arrivals": spec["arrivals"] | {"turned_away": "lost.csv"}}


def small_spec():
    return with_turned_away(calendar(LOG, 1, "greedy"), TURNED_AWAY)


def saved(spec):
    Path("spec.yaml").write_text(yaml.safe_dump(spec))
    return "spec.yaml"


def test_they_are_played_after_the_bookings_with_the_same_time():
    decisions = replay(small_spec())
    assert decisions.id.tolist() == ["b0", "t0", "b1", "b2", "t1", "t2"]
    assert decisions.reward.tolist() == [100, 500, 0, 60, 0, 0]


def test_they_never_count_in_what_the_log_earned_or_occupied():
    results = run(small_spec())
    totals = results.weeks.sum(numeric_only=True)
    assert totals[["log_reward", "log_use"]].tolist() == [230, 4]
    assert totals[["turned_away", "turned_away_reward", "turned_away_use"]].tolist() == [3, 540, 2]
    assert totals[["estimated_reward", "hindsight_estimated_reward"]].tolist() == [500, 500]
    assert results.occupancy.log_occupied.sum() == 4


def test_a_changed_file_changes_the_stored_results():
    spec = small_spec()
    run(spec, out="results")
    changed = with_turned_away(spec, [Booking(1, 8, 9, 800)])
    assert run(changed, out="results").episodes.reward.sum() == 960


def test_the_spec_in_a_result_folder_finds_the_file():
    run(saved(small_spec()), out="results")
    assert run("results/test/spec.yaml").episodes.reward.sum() == 660


def test_a_folder_without_their_columns_still_opens():
    run(calendar(LOG, 1, "greedy"), out="results")
    weeks = load_results("results/test").weeks
    weeks.loc[:, :"log_use"].to_csv("results/test/weeks.csv", index=False)
    assert load_results("results/test").weeks.equals(weeks)


@pytest.mark.parametrize(
    ("lost", "message"),
    [(None, "there is no file"), (Booking(0, 1, 2, 5, resource="x"), "lost.csv:2: resource")],
)
def test_a_bad_file_is_named(lost, message):
    spec = with_turned_away(calendar(LOG, 1, "greedy"), [lost or LOG[0]])
    if lost is None:
        Path("lost.csv").unlink()
    with pytest.raises(InputError, match=message):
        run(spec)


def report_of(spec):
    """The headline, the page, and the rows of its tables."""
    run(spec, out="results")
    headline = rabbi("report", "results/test").stdout
    page = page_in(Path("results/test"))
    return headline, page, [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in page.split("<tr>")]


def test_the_report_says_which_part_is_an_estimate(no_figures):
    headline, page, rows = report_of(small_spec())
    assert "33.33% of the demand is an estimate" in headline
    assert "greedy earns 186.96% more than the actual bookings" in headline
    assert "rests on an estimate" in page
    assert ["Actual bookings", "230", "0", "230", "0", "100.00%"] in rows
    assert ["greedy", "160", "500", "660", "430", "286.96%"] in rows


def test_a_sweep_gives_the_answer_on_the_recorded_and_on_the_estimated_demand(no_figures):
    sweep = {"arrivals.turned_away": [None, "lost.csv"]}
    _, page, rows = report_of(small_spec() | {"sweep": sweep})
    assert ["greedy", "230", "0", "100.00%"] in rows
    assert ["greedy", "160", "500", "660", "430", "286.96%"] in rows
    assert "33.33% is estimated" in page
    assert "--unconstrain" not in page


def test_the_report_says_why_no_policy_beats_a_log_that_fits(no_figures):
    blocker = Booking(1, 8, 9, 5, cancelled=4)
    headline, _, rows = report_of(calendar([*LOG, blocker], 1, "greedy"))
    assert "no policy can beat them on this log; greedy earns 30.43% less" in headline
    assert ["greedy", "160", "−70", "69.57%"] in rows


def test_live_they_hold_no_stock_and_are_no_bookings():
    allocator = Allocator(with_turned_away(calendar(LOG, 1, "greedy"), [Booking(3, 20, 21, 9)]))
    for method in (allocator.show, allocator.release):
        with pytest.raises(InputError):
            method("t0")
    assert allocator.decide(**line_of(Booking(4, 20, 21, 9), id="t0")).option == "accept"


def test_live_prices_are_those_of_a_log_in_which_they_are_requests():
    requests = [request._replace(cancelled=None) for request in random_bookings(0, 90, 14)]
    is_lost = [place % 2 and request.end < 9 for place, request in enumerate(requests)]
    lost = [request for request, flag in zip(requests, is_lost, strict=True) if flag]
    kept = [request for request, flag in zip(requests, is_lost, strict=True) if not flag]

    def prices(spec):
        return rows_of(rabbi("bid-prices", saved(spec), "--periods", 7).stdout)

    def column(rows, name):
        return [float(row[name]) for row in rows]

    whole = prices(calendar(requests, 9, lag=14))
    without = prices(calendar(kept, 9, lag=14))
    split = prices(with_turned_away(calendar(kept, 9, lag=14), lost))
    assert column(split, "expected") == pytest.approx(column(whole, "expected"), rel=0.02)
    assert column(split, "expected") != pytest.approx(column(without, "expected"), rel=0.02)
    for name in ("start", "booked", "last_year"):
        assert [row[name] for row in split] == [row[name] for row in without]


def test_they_do_not_move_the_live_clock():
    spec = with_turned_away(calendar(LOG, 1), [Booking(15, 20, 21, 9)])
    first_row, *_ = rows_of(rabbi("bid-prices", saved(spec), "--periods", 1).stdout)
    assert first_row["start"] == text(3)[:10]


def test_a_journal_without_ids_goes_on_when_they_are_added():
    write_bookings("export.csv", sold(demand(6), lambda night: 6))
    flags = "--time time --start start --end end --reward reward --period 1d --capacity 8"
    command = ("import", "export.csv", "--out", "out", "--lag", "14d", *flags.split())
    rabbi(*command)
    with Allocator("out/spec.yaml", "greedy") as allocator:
        allocator.decide(id="x", time=text(154), start=text(160), end=text(161), reward=9)
    rabbi(*command, "--unconstrain")
    with Allocator("out/spec.yaml", "greedy") as allocator:
        assert allocator.show("x")["active"]
