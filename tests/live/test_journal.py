import json
import shutil
import subprocess
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.helpers import COMMAND, PACKING, ROOT, needs_posix, rabbi, spec, write_spec

GIVEN = spec(PACKING, "dual_descent")
LINES = [{"id": n, "period": n // 2, "type": str(n * n % 3), "episode": n % 2} for n in range(40)]
LINES[20:20] = [{"release": 0}]
#: A request that has been released can't be sent again, so a client goes on from the next line.
RESENT = slice(1, None)


def test_a_journal_cut_at_any_byte_goes_on_to_the_same_answers():
    with Allocator(GIVEN, journal="whole") as allocator:
        wanted = [allocator.answer(line) for line in LINES]
    whole = Path("whole").read_bytes()
    released_at = whole.index(b"\n", whole.index(b'"release"'))
    for size in [0, 5, *range(100, len(whole), 431), len(whole) - 1, len(whole)]:
        Path("cut").write_bytes(whole[:size])
        with Allocator(GIVEN, journal="cut") as allocator:
            lines = RESENT if size >= released_at else slice(None)
            assert [allocator.answer(line) for line in LINES[lines]] == wanted[lines]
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
        (good.replace('"format": 4', '"format": 5'), GIVEN, "newer"),
        (good.replace("\n", "\n?\n", 1), GIVEN, "journal:2: the journal is damaged"),
        (good.replace('"period"', '"x"'), GIVEN, "journal:2: the journal is damaged"),
        ("my notes", GIVEN, "not a rabbi journal"),
    ]:
        Path("journal").write_text(content)
        with pytest.raises(InputError, match=cause):
            Allocator(given, journal="journal")
        assert Path("journal").read_text() == content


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
