"""A calendar with too many periods for `lookahead` is refused before it takes the memory."""

import pytest
import yaml

from rabbi_cli import Allocator, InputError, load_spec, run
from rabbi_cli.runner.grid import make_grid
from tests.calendars import POLICIES, Booking, calendar, line_of
from tests.helpers import rabbi

REASON = r"fitted on [\d,]+ periods \(limit 250,000\); use a longer `problem.period`"


def three_rows(period, policies, days=(0, 180, 370)):
    log = [Booking(day, day + 1, day + 1.05, 100) for day in days]
    return calendar(log, 1, policies, first=days[-1], lag=364, period=period)


def test_a_run_skips_it_and_runs_the_other_policies():
    given = three_rows("10s", POLICIES)
    sweep = {"sweep": {"problem.period": ["10s", "15min"]}}
    del given["problem"]["period"]
    results = run(given | sweep)
    (skip,) = results.run["skips"]
    assert skip["policy"] == "lookahead"
    assert "limit 250,000" in skip["reason"]
    assert results.regret.ratio.tolist() == [1] * 7


def test_two_years_of_five_minutes_are_within_the_limit():
    assert not make_grid(load_spec(three_rows("5min", "lookahead", (0, 400, 800)))).skips


def test_live_use_names_the_cause():
    with pytest.raises(InputError, match=REASON):
        Allocator(three_rows("10s", "lookahead"))


def test_bid_prices_name_the_cause(tmp_path):
    path = tmp_path / "spec.yaml"
    path.write_text(yaml.safe_dump(three_rows("10s", "greedy")))
    assert "limit 250,000" in rabbi("bid-prices", path, status=2).stderr


def test_a_live_request_long_after_a_short_log_is_refused():
    with Allocator(three_rows("10s", "lookahead", (0, 2))) as allocator:
        with pytest.raises(InputError, match=REASON):
            allocator.decide(**line_of(Booking(60, 61, 61.05, 100)))
        assert allocator.decide(**line_of(Booking(3, 4, 4.05, 100))).option == "accept"
