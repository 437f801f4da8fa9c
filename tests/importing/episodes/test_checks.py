"""`--episode` refuses the logs on which episodes would give a wrong backtest."""

import shlex

import pytest

from rabbi_cli import load_spec
from tests.helpers import (
    DATA,
    ROOT,
    needs_data,
    rabbi,
)
from tests.readers.logs import (
    advised,
    imported,
)

STAYS = "--time booked --start arrival --duration nights --episode week --period 1d --capacity 6"
USES = "--time start --end end --episode day --period 1h --capacity 1"
INN = (ROOT / "configs/made_up_bookings.csv").read_text()
WITHIN_WEEKS = f"{STAYS} --where 'isodow(arrival) + nights <= 8'"


def stays(weekday_nights):
    """One stay from a Sunday to a Tuesday, and single nights on the Wednesday before."""
    rows = ["2024-05-01,2024-05-12,2", *["2024-05-01,2024-05-08,1"] * weekday_nights]
    return "\n".join(["booked,arrival,nights", *rows])


@pytest.mark.parametrize(
    ("content", "flags", "share"),
    [
        (stays(0), STAYS, "50.0%"),
        (stays(90), STAYS, "1.1%"),
        ("start,end\n2024-05-06 20:00,2024-05-07 04:00", USES, "50.0%"),
    ],
    ids=["one stay", "just over the limit", "a rental"],
)
def test_bookings_that_cross_an_edge_are_pointed_to_the_calendar(content, flags, share):
    message = imported(content, flags, status=2).stderr
    assert f"raw:2: this booking runs past the end of its episode, as does {share}" in message
    assert "as a calendar: leave out --episode" in message


def test_a_stay_within_the_limit_is_cut_off_and_does_not_wrap_round():
    assert "cut off at the end of its episode: 1.0%" in imported(stays(98), STAYS).stdout
    problem = load_spec("out/spec.yaml").variants[0].settings[1].problem
    (option,) = problem.options[problem.types.index("from 6 | for 2")]
    assert option.uses.tolist() == [0, 0, 0, 0, 0, 0, 1]


def test_a_history_from_after_the_request_is_refused_with_the_least_lag_that_does():
    message = imported(INN, f"{WITHIN_WEEKS} --lag 1", status=2).stderr
    assert "of the history is dated after the request" in message
    lag = int(advised(message, "--lag")[1].rstrip(","))
    imported(INN, f"{WITHIN_WEEKS} --lag {lag - 1}", status=2)
    imported(INN, f"{WITHIN_WEEKS} --lag {lag}")


def test_import_refuses_a_log_whose_hindsight_would_be_too_large():
    rows = "".join(f"2024-05-06 00:{n // 100:02}:{n % 60:02},82800\n" for n in range(6000))
    flags = "--time t --duration held --episode day --period 1s --capacity 1"
    assert "use a longer --period" in imported("t,held\n" + rows, flags, 2).stderr


@needs_data
def test_the_chargers_rarely_cross_midnight():
    flags = "--time created --end ended --episode day --period 15min --capacity 8"
    result = rabbi("import", DATA / "ev_charging.csv", "--out", "ev", *shlex.split(flags))
    assert "cut off at the end of its episode: 0." in result.stdout
