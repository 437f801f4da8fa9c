"""A day's routine on a calendar: import, bid prices, decisions, amendments and releases."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import REJECT, Allocator, InputError, Policy, RunError, replay
from tests.calendars import (
    POLICIES,
    Booking,
    calendar,
    line_of,
    peak,
    random_bookings,
    text,
    write_bookings,
)
from tests.helpers import ROOT, rabbi, rows_of

CAPACITY, UPGRADES = {"a": 3, "b": 2}, {"a": ["b"]}


class Moody(Policy):
    """Its decisions depend on all that it was asked and told."""

    total = 0

    def decide(self, requests):
        self.total += int(requests.rewards.max()) + int(self.context.rng(0).integers(9))
        takes = requests.feasible.any(axis=1) & (self.total % 4 > 0)
        return np.where(takes, requests.feasible.argmax(axis=1), REJECT)

    def observe(self, requests, outcome):
        self.total += int(abs(outcome.reward[0])) + outcome.cancelled


def random_lines(seed, bookings, hours):
    """Requests, with amendments and releases of earlier ones and of the log's."""
    rng, lines = np.random.default_rng(seed), []
    for number, booking in enumerate(bookings):
        lines.append(line_of(booking, hours, id=number))
        earlier = int(rng.integers(number + 1)) if number % 3 else f"b{rng.integers(60, 75)}"
        if number % 4 == 1:
            lines.append({"release": earlier})
        elif number % 4 == 2:
            lines.append(line_of(bookings[rng.integers(number)], hours, amend=earlier, type="new"))
    return lines


def answer_or_error(allocator, line):
    try:
        return allocator.answer(line)
    except InputError as error:
        return {"error": str(error)}


@pytest.mark.parametrize(("hours", "steps", "cost"), [(24, 1, None), (2, 4, 90)])
@pytest.mark.parametrize("policy", [*POLICIES, {"kind": "python", "class": Moody}], ids=str)
def test_answers_are_the_same_through_restarts_and_dry_runs(policy, hours, steps, cost):
    log = random_bookings(0, 120, 30, steps, ("a", "a", "b"))
    spec = calendar(log[:75], CAPACITY, policy, hours, upgrades=UPGRADES, overbooking_cost=cost)
    lines, unbroken = random_lines(0, log[75:], hours), Allocator(spec)
    wanted, answers = [answer_or_error(unbroken, line) for line in lines], []
    assert {"a", "b", None} <= {answer.get("option") for answer in wanted}
    for first in range(0, len(lines), 17):
        with Allocator(spec, journal="journal") as allocator:
            for line in lines[first : first + 17]:
                allocator.answer(line_of(log[-1], hours, commit=False))
                trial = answer_or_error(allocator, line | {"commit": False})
                answers.append(answer_or_error(allocator, line))
                assert trial.get("option") == answers[-1].get("option")
    for answer, expected in zip(answers, wanted, strict=True):
        assert answer.pop("scores", {}) == pytest.approx(expected.pop("scores", {}), abs=1e-6)
        assert answer == expected


@pytest.mark.parametrize("policy", POLICIES)
def test_live_decisions_are_those_of_the_backtest(policy):
    past = [b._replace(cancelled=None) for b in random_bookings(0, 90, 14) if b.end <= 14]
    later = [
        b._replace(time=b.time + 19, start=b.start + 19, end=b.end + 19, cancelled=None)
        for b in random_bookings(1, 70, 12)
    ]
    backtest = replay(calendar([*past, *later], 4, policy, first=15, lag=14)).option.tolist()
    allocator = Allocator(calendar(past, 4, policy, lag=14))
    assert [allocator.answer(line_of(b))["option"] or "reject" for b in later] == backtest


def test_an_amendment_that_is_refused_keeps_the_old_booking():
    allocator = Allocator(calendar([Booking(0, 5, 7, 200), Booking(0, 8, 9, 100)], 1, "greedy"))
    answer = allocator.amend("b0", end=text(9))
    assert (answer["amend"], answer["option"], answer["full_nights"]) == (
        "b0",
        None,
        ["2024-05-14"],
    )
    assert allocator.decide(**line_of(Booking(1, 6, 7, 9))).full_nights == ["2024-05-12"]
    assert allocator.amend("b0", start=text(6), end=text(8), reward=250)["reward"] == 250
    assert allocator.decide(**line_of(Booking(1, 5, 6, 9))).option == "accept"
    allocator.release("b0")
    for id, message in (("b0", "was rejected or cancelled"), ("b9", "no request has the id")):
        with pytest.raises(InputError, match=message):
            allocator.amend(id, reward=1)


def test_an_amendment_that_takes_no_more_fits_an_oversold_night():
    allocator = Allocator(calendar([Booking(0, 5, 9, 90), Booking(0, 5, 6, 90)], 1, "greedy"))
    assert allocator.amend("b0", start=text(4))["option"] is None
    assert allocator.amend("b0", end=text(7))["stock"] == {"stock": -1}
    assert allocator.decide(**line_of(Booking(1, 7, 9, 9))).option == "accept"


@pytest.mark.parametrize("line", [{"release": "b0"}, {"amend": "b0", "reward": 5}])
def test_a_mistyped_year_does_not_move_the_clock(line):
    allocator = Allocator(calendar([Booking(0, 5, 6, 9)], 1, "greedy"))
    with pytest.raises(InputError, match="more than a week after"):
        allocator.answer(line | {"time": text(366)})
    assert allocator.answer(line | {"time": text(1)})["option"] == "accept"


def test_fields_count_where_the_raw_columns_have_the_names_of_some():
    Path("log.csv").write_text("time,end,reward\n2024-05-06 10:00,2024-05-06 12:00,5\n")
    flags = "--time time --end end --reward reward --period 1h --capacity 3"
    rabbi("import", "log.csv", "--out", "log", *flags.split())
    allocator = Allocator("log/spec.yaml", "greedy")
    line = {"time": "2024-05-06 11:00", "end": "2024-05-06 14:00", "reward": 5, "commit": False}
    assert allocator.answer(line | {"note": "", "quantity": 2})["stock"] == {"stock": 0}
    assert allocator.answer(line | {"quantity": 3})["option"] is None
    assert allocator.answer(line | {"start": "2024-05-06 12:00"})["stock"] == {"stock": 2}


def test_an_id_belongs_to_one_booking():
    allocator = Allocator(calendar([Booking(0, 5, 7, 200)], 2, "greedy"))
    assert allocator.answer(line_of(Booking(0, 5, 7, 200), id="b0"))["stock"] == {"stock": 1}
    first = allocator.answer(line := line_of(Booking(1, 5, 6, 90), id=1))
    assert allocator.answer(line) == allocator.answer({"id": "1"}) == first
    for id in ("b0", 1):
        with pytest.raises(InputError, match="with a different end"):
            allocator.answer(line | {"id": id, "end": text(9)})


def test_a_logs_booking_that_its_own_pool_cannot_hold_keeps_an_upgrade():
    log = [Booking(0, 5, 6, 9, resource="a")] * 2
    allocator = Allocator(calendar(log, {"a": 1, "b": 1}, "greedy", upgrades=UPGRADES))
    assert allocator.decide(**line_of(Booking(1, 5, 6, 9, resource="b"))).option is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"end": None}, "a request needs `time`, `end`, `reward`"),
        ({"ned": 1}, "unknown key 'ned'"),
        ({"start": "soon"}, "start: 'soon' isn't a date"),
        ({"end": text(5)}, "end: must be after start"),
        ({"quantity": 0}, "quantity: expected a number above 0"),
        ({"reward": [1]}, "reward: expected text or a number"),
        ({"resource": "suite"}, "no pools"),
        ({"time": "2042-05-06"}, "it ends before it is made"),
        ({"option": "suite"}, "unknown option"),
    ],
)
def test_a_bad_line_changes_nothing(change, message):
    allocator = Allocator(calendar([Booking(0, 1, 2, 9)], 1, "lookahead"), journal="journal")
    with pytest.raises(InputError, match=message):
        allocator.answer((line := line_of(Booking(1, 5, 6, 9), id=1)) | change)
    assert allocator.answer(line)["option"] == "accept"
    assert len(Path("journal").read_text().splitlines()) == 2


def test_a_policy_that_fails_changes_nothing():
    class Fragile(Policy):
        def decide(self, requests):
            return np.zeros(1, int)

        def observe(self, requests, outcome):
            assert outcome.reward[0] != 13

    allocator = Allocator(calendar([Booking(0, 1, 2, 9)], 1, {"kind": "python", "class": Fragile}))
    for booking in (Booking(1, 5, 6, 13), Booking(1, 1, 2, 9)):
        with pytest.raises(RunError):
            allocator.answer(line_of(booking))
    assert allocator.answer(line_of(Booking(1, 5, 6, 9)))["stock"] == {"stock": 0}


def import_export(rows, *more):
    Path("export.csv").write_text("\n".join(["Ref,Made,Arrival,Nights,Rate,Gone", *rows]))
    flags = "--time Made --start Arrival --duration Nights --reward total --cancelled Gone"
    flags += " --period 1d --capacity 1 --column total=Rate*Nights"
    rabbi("import", "export.csv", "--out", "inn", *flags.split(), *more)


def decided(*lines, status=0):
    arguments = ["decide", "inn/spec.yaml", "--policy", "lookahead", "--journal", "journal"]
    result = rabbi(*arguments, input="\n".join(map(json.dumps, lines)), status=status)
    return result.stderr if status else list(map(json.loads, result.stdout.splitlines()))


def test_raw_rows_go_by_the_exports_id_and_only_such_a_journal_outlasts_its_log():
    rows, new = ["A,01.05.2024,20.05.2024,2,90,"], "B,02.05.2024,22.05.2024,1,90,"
    line = {"ref": "B", "Made": "02.05.2024", "Arrival": "22.05.2024", "Nights": 1, "Rate": 90}
    import_export(rows, "--id", "Ref")
    (answer,) = decided(line)
    assert (answer["id"], answer["option"]) == ("B", "accept")
    import_export([*rows, new], "--id", "Ref")
    again, longer, released, other = decided(
        line, line | {"amend": "B", "Nights": 2}, {"release": "B"}, line | {"ref": "C"}
    )
    assert again == answer and longer["reward"] == 180
    assert released["stock"] == {"stock": 1} and other["option"] == "accept"
    assert "the line lacks Rate" in decided({k: line[k] for k in list(line)[1:-1]})[0]["error"]

    Path("journal").unlink()
    import_export(rows)
    # The log's one row is line 2, which doesn't take that id from a new request.
    assert decided(line | {"id": 2})[0]["reward"] == 90
    import_export([*rows, new])
    assert "Import the export with --id" in decided(line, status=2)


def test_a_damaged_journal_names_its_line():
    spec = calendar([Booking(0, 1, 2, 9)], 1, "greedy")
    with Allocator(spec, journal="journal") as allocator:
        allocator.answer(line_of(Booking(1, 5, 6, 9), id=1))
        allocator.release(1)
    whole = Path("journal").read_text()
    for old, new in (
        ('"line": 2', '"line": 3'),
        ("05-12", "15-12"),
        ('"held": "stock"', '"held": "x"'),
        ('"after": {', '"afte": {'),
        ('"release": 1', '"release": 2'),
    ):
        Path("journal").write_text(whole.replace(old, new, 1))
        with pytest.raises(InputError, match=f"journal:{2 + ('release' in old)}: "):
            Allocator(spec, journal="journal")


def bid_prices(spec, *flags):
    Path("spec.yaml").write_text(json.dumps(spec))
    return rows_of(rabbi("bid-prices", "spec.yaml", *flags).stdout)


def test_a_bid_price_is_the_least_that_lookahead_takes():
    log = [b for b in random_bookings(0, 400, 40) if b.time <= 30]
    spec = calendar([b._replace(cancelled=None) for b in log], 22, "lookahead")
    with Allocator(spec, journal="journal") as allocator:
        free = allocator.answer(line_of(Booking(30, 36, 37, 1e6)))["stock"]["stock"]
        allocator.answer(line_of(Booking(30, 36, 37, 1e6, quantity=free)))
        rows = bid_prices(spec, "--journal", "journal", "--periods", 9)
        assert list(rows[0]) == ["resource", "start", "capacity", "booked", "expected", "price"]
        assert [row["start"] for row in rows] == [text(day)[:10] for day in range(30, 39)]
        assert (rows[6]["booked"], rows[6]["price"]) == ("22", "inf")
        priced = [(day, float(row["price"])) for day, row in enumerate(rows, 30)]
        priced = [(day, price) for day, price in priced if 0 < price < np.inf]
        assert len(priced) > 3
        for day, price in priced:
            for reward, option in ((price, "accept"), (0.999 * price, None)):
                line = line_of(Booking(30, day, day + 1, reward), commit=False)
                assert allocator.answer(line)["option"] == option


def test_bid_prices_use_only_what_was_known_at_the_time():
    log = random_bookings(0, 300, 40, pools=("a", "b"))
    spec = calendar(log, {"a": 7, "b": 9}, "rabbi")
    with Allocator(spec, journal="journal") as allocator:
        allocator.answer(line_of(Booking(39, 39, 40, 1e6, resource="a")))
        allocator.release(f"b{max(i for i, b in enumerate(log) if b.time <= 25 < b.end)}")
    whole = bid_prices(spec, "--as-of", text(25), "--journal", "journal")
    past = [
        b._replace(cancelled=None) if (b.cancelled or 0) > 25 else b for b in log if b.time <= 25
    ]
    write_bookings("bookings.csv", past)
    assert whole == bid_prices(spec)
    standing = [(b, b.resource) for b in past if b.cancelled is None]
    for row, day in zip(whole, [*range(25, 32)] * 2, strict=True):
        assert float(row["booked"]) == peak(day, day + 1, row["resource"], standing)
    assert all(float(row["expected"]) > 0 for row in whole[1:7])


def test_bid_prices_know_no_later_upgrade_or_amendment():
    def spec_of(*log):
        return calendar(log, {"a": 1, "b": 1}, "greedy", upgrades=UPGRADES)

    with Allocator(spec_of(first := Booking(0, 5, 7, 9, resource="a")), journal="j") as allocator:
        allocator.amend("b0", time=text(3), end=text(8))
    flags = "--as-of", text(1), "--periods", 8
    wanted = bid_prices(spec_of(first), *flags)
    newer = spec_of(first._replace(end=8), Booking(2, 4, 6, 9, resource="a"))
    assert bid_prices(newer, *flags) != wanted == bid_prices(newer, *flags, "--journal", "j")
    assert bid_prices(spec_of(first, Booking(2, 4, 6, 9, resource="a")), *flags) == wanted


def test_a_journal_and_a_result_folder_of_the_first_calendars_open(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_3", tmp_path / "kept")
    with Allocator(
        folder / "live/spec.yaml", "lookahead", journal=folder / "live/journal.jsonl"
    ) as allocator:
        assert allocator.answer({"id": "r1"})["option"] == "suite"
        trial = line_of(Booking(3, 11, 12, 9, resource="suite"), commit=False, option=None)
        assert allocator.answer(trial)["stock"] == {"standard": 1, "suite": 0}
    assert "best policy" in rabbi("report", folder / "results").stdout
