import json
import shutil
import subprocess
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.helpers import COMMAND, PACKING, ROOT, rabbi, spec, write_spec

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
        (good.replace('"format": 1', '"format": 2'), GIVEN, "newer"),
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
