import json
import shutil
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.helpers import COMMAND, PACKING, ROOT, needs_posix, rabbi, spec, write_spec
from tests.raw_logs import MONDAY, imported, row, weeks_of

GIVEN = spec(PACKING, "dual_descent")
LINES = [{"id": n, "period": n // 2, "type": str(n * n % 3), "episode": n % 2} for n in range(40)]
LINES[20:20] = [{"release": 0}]


def test_a_journal_cut_at_any_byte_goes_on_to_the_same_answers():
    with Allocator(GIVEN, journal="whole") as allocator:
        wanted = [allocator.answer(line) for line in LINES]
    whole = Path("whole").read_bytes()
    for size in [0, 5, *range(100, len(whole), 431), len(whole) - 1, len(whole)]:
        Path("cut").write_bytes(whole[:size])
        with Allocator(GIVEN, journal="cut") as allocator:
            assert [allocator.answer(line) for line in LINES] == wanted
        assert Path("cut").read_bytes() == whole


def test_after_kill_9_no_answer_is_lost_and_none_is_made_twice(tmp_path):
    path, lines = (
        write_spec(tmp_path, PACKING, "dual_descent"),
        [json.dumps(x) + "\n" for x in LINES],
    )
    wanted = rabbi("decide", path, input="".join(lines)).stdout.splitlines(keepends=True)
    command = [*COMMAND, "decide", path, "--journal", "journal"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdin.writelines(lines[:30])
        process.stdin.flush()
        assert [process.stdout.readline() for _ in range(12)] == wanted[:12]
        assert "another process" in rabbi(*command[3:], status=2).stderr
        process.kill()
    assert rabbi(*command[3:], input="".join(lines[12:])).stdout == "".join(wanted[12:])
    assert len(Path("journal").read_text().splitlines()) == 1 + len(LINES)


def test_what_a_journal_refuses_it_leaves_as_it_was():
    with Allocator(GIVEN, journal="journal") as allocator:
        allocator.answer(LINES[0])
    Allocator(
        GIVEN | {"name": "renamed", "policies": ["greedy", "dual_descent"]},
        "dual_descent",
        1,
        "journal",
    ).close()
    good = Path("journal").read_text()
    for content, given, cause in [
        (good, spec(PACKING | {"capacity": [6, 8]}, "dual_descent"), "another spec"),
        (good, spec(PACKING, "greedy"), "--policy 'dual_descent'"),
        (good.replace('"format": 3', '"format": 4'), GIVEN, "newer"),
        (good.replace("\n", "\n?\n", 1), GIVEN, "journal:2: the journal is damaged"),
        (good.replace('"period"', '"x"'), GIVEN, "journal:2: the journal is damaged"),
        ("my notes", GIVEN, "not a rabbi journal"),
    ]:
        Path("journal").write_text(content)
        with pytest.raises(InputError, match=cause):
            Allocator(given, journal="journal")
        assert Path("journal").read_text() == content


def test_a_journal_of_format_1_still_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_1/live", tmp_path / "old")
    with Allocator(folder / "spec.yaml", "greedy", journal=folder / "journal.jsonl") as allocator:
        assert allocator.answer({"id": "new type"})["reward"] == 300
        answer = allocator.decide(booked="2025-01-19", arrival="2025-01-22", nights=1, paid=50)
    assert answer.stock == {"Mon": 1, "Tue": 1, "Wed": 0, "Thu": 2, "Fri": 2, "Sat": 2, "Sun": 2}


def test_a_journal_of_format_2_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_2/live", tmp_path / "kept")
    with Allocator(folder / "spec.yaml", journal=folder / "journal.jsonl") as allocator:
        assert allocator.answer({"id": "a", "period": 2, "type": "0", "reward": 11})["reward"] == 11
        assert allocator.decide(4, "1").stock == {"0": 1}


def as_format_1(lines):
    """A journal's lines, as the first release wrote them."""
    header, *records = map(json.loads, lines)
    header = {key: value for key, value in header.items() if key != "code"} | {"format": 1}
    records = [{k: v for k, v in r.items() if k not in ("line", "request")} for r in records]
    return [json.dumps(record) + "\n" for record in (header, *records)]


@pytest.mark.parametrize("written_as", [list, as_format_1])
def test_a_deleted_or_repeated_line_is_refused_with_its_place(written_as):
    given = spec(PACKING, "greedy")
    with Allocator(given, journal="journal") as allocator:
        for id in "abc":
            allocator.decide(0, "0", id=id)
        allocator.release("c")
    lines = written_as(Path("journal").read_text().splitlines(keepends=True))
    for kept, number in [("0234", 2), ("0124", 4), ("012344", 6), ("011234", 3), ("02134", 2)]:
        Path("journal").write_text(content := "".join(lines[int(index)] for index in kept))
        with pytest.raises(InputError, match=f"journal:{number}: the journal is damaged here: "):
            Allocator(given, journal="journal")
        assert Path("journal").read_text() == content
    Path("journal").write_text("".join(lines))
    for stock in (3, 2):
        with Allocator(given, journal="journal") as allocator:
            assert allocator.decide(0, "0", id="a").stock["0"] == 5
            assert allocator.decide(1, "0").stock["0"] == stock


def test_stock_that_the_first_release_oversold_gets_a_warning_and_counts_as_full(caplog):
    given = imported("uses", weeks_of("uses", 2), "log", policies="greedy")
    sunday, lines = MONDAY + timedelta(weeks=2, days=6, hours=18), []
    # It knew nothing of the other episode, just as two journals know nothing of each other.
    for id, use in enumerate([row(sunday, length=5), row(sunday + timedelta(hours=6))]):
        with Allocator(given, journal=f"part{id}") as allocator:
            assert allocator.decide(id=id, **use).option
        lines += Path(f"part{id}").read_text().splitlines()[id:]
    lines = [line.replace(', "real_stock": true', "") for line in lines]
    Path("journal").write_text("".join(as_format_1(lines)))
    with Allocator(given, journal="journal") as allocator:
        assert "oversold the stock, first at 2024-05-27T00:00" in caplog.text
        assert allocator.decide(**row(sunday + timedelta(hours=18))).option is None
        allocator.release(0)
        assert allocator.decide(**row(sunday + timedelta(hours=18))).option


def test_a_journal_knows_its_class_wherever_the_file_is():
    source = "class Mine:\n    def __init__(self, problem, history, rng): ...\n"
    source += "    def decide(self, period, type, stock):\n        return 0\n"

    def opened(file, text, name="Mine"):
        Path(file).write_text(text)
        policy = {"kind": "python", "class": f"{file}:{name}", "label": "mine"}
        Allocator(spec(policies=policy), journal="journal").close()

    opened("mine.py", source)
    opened(
        "moved.py",
        "import math\n"
        + source.replace("0\n", "0  # the first\n").replace(
            "        return", '        """Always."""\n        return'
        ),
    )
    for text, name in [
        (source.replace("Mine", "Other"), "Other"),
        (source.replace("0", "None"), "Mine"),
    ]:
        with pytest.raises(InputError, match="has changed since the journal was started") as caught:
            opened("mine.py", text, name)
    header = json.loads(Path("journal").read_text()) | {"code": str(caught.value).split('"')[-2]}
    Path("journal").write_text(json.dumps(header) + "\n")
    opened("mine.py", text)


@needs_posix
def test_a_journal_in_use_is_refused_through_a_hard_link():
    with Allocator(GIVEN, journal="journal"):
        Path("link").hardlink_to("journal")
        with pytest.raises(InputError, match="link: another process"):
            Allocator(GIVEN, journal="link")
    Allocator(GIVEN, journal="link").close()


def test_a_journal_of_bookings_in_format_2_goes_on_with_the_real_stock(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format_2/bookings", tmp_path / "kept")
    # It holds the nights of 19 and 20 May, and refused the empty one of the 13th.
    for day, option in ((13, "accept"), (13, None), (20, None), (22, "accept")):
        with Allocator(
            folder / "spec.yaml", "greedy", journal=folder / "journal.jsonl"
        ) as allocator:
            assert allocator.answer({"id": 2})["option"] is None
            answer = allocator.decide(booked="2024-05-12", arrival=f"2024-05-{day}", nights=1)
            assert answer.option == option
