"""The journal's file: where it is, who may use it, and what survives a crash or damage."""

import json
import subprocess
from pathlib import Path

import pytest

from rabbi_cli import Allocator, InputError
from tests.helpers import COMMAND, PACKING, needs_posix, rabbi, rows_of, spec, write_spec
from tests.live.calendar.inn import EARLIER, SPEC, N, answer, decide, free, imported

GIVEN = spec(PACKING, "dual_descent")
REQUESTS = [
    {"id": n, "period": n // 2, "type": str(n * n % 3), "episode": n % 2} for n in range(40)
]
LINES = [*REQUESTS[:20], {"release": 0}, *REQUESTS[20:]]


def test_a_journal_cut_at_any_byte_goes_on_to_the_same_answers():
    with Allocator(GIVEN, journal="whole") as allocator:
        wanted = [allocator.answer(line) for line in LINES]
    whole = Path("whole").read_bytes()
    released_at = whole.index(b"\n", whole.index(b'"release"'))
    for size in [0, 5, *range(100, len(whole), 431), len(whole) - 1, len(whole)]:
        Path("cut").write_bytes(whole[:size])
        # Once the first request has been released, it can't be sent again.
        first = 1 if size >= released_at else 0
        with Allocator(GIVEN, journal="cut") as allocator:
            assert [allocator.answer(line) for line in LINES[first:]] == wanted[first:]
        assert Path("cut").read_bytes() == whole


def test_after_kill_9_no_answer_is_lost_and_none_is_made_twice(tmp_path):
    path = write_spec(tmp_path, PACKING, "dual_descent")
    lines = [json.dumps(line) + "\n" for line in LINES]
    wanted = rabbi("decide", path, input="".join(lines)).stdout.splitlines(keepends=True)
    arguments = ["decide", path, "--journal", "journal"]
    with subprocess.Popen(
        [*COMMAND, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        process.stdin.writelines(lines[:30])
        process.stdin.flush()
        assert [process.stdout.readline() for _ in range(12)] == wanted[:12]
        assert "another process" in rabbi(*arguments, status=2).stderr
        process.kill()
    assert rabbi(*arguments, input="".join(lines[12:])).stdout == "".join(wanted[12:])
    assert len(Path("journal").read_text().splitlines()) == 1 + len(LINES)


def test_a_last_record_that_an_editor_left_without_its_line_break_is_kept():
    imported(EARLIER)
    answer(N)
    journal = Path("inn/journal.jsonl")
    journal.write_text(journal.read_text().rstrip())
    assert answer(N | {"ref": "O"})["option"] is None
    assert free() == [0]


def assert_refused_and_left_as_it_was(content, given, cause):
    Path("journal").write_text(content)
    with pytest.raises(InputError, match=cause):
        Allocator(given, journal="journal")
    assert Path("journal").read_text() == content


@pytest.fixture
def journal():
    """The text of a journal with one record."""
    with Allocator(GIVEN, journal="journal") as allocator:
        allocator.answer(LINES[0])
    return Path("journal").read_text()


def test_a_journal_goes_on_with_a_renamed_spec_that_has_more_policies(journal):
    changed = GIVEN | {"name": "renamed", "policies": ["greedy", "dual_descent"]}
    with Allocator(changed, "dual_descent", traces=1, journal="journal") as allocator:
        assert allocator.show(0)["type"] == "0"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (spec(PACKING | {"capacity": [6, 8]}, "dual_descent"), "another spec"),
        (spec(PACKING, "greedy"), "--policy 'dual_descent'"),
    ],
)
def test_a_journal_of_another_problem_or_policy_is_refused(journal, given, cause):
    assert_refused_and_left_as_it_was(journal, given, cause)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 4', '"format": 5', "newer"),
        ("\n{", "\n?\n{", "journal:2: the journal is damaged"),
        ('"period"', '"x"', "journal:2: the journal is damaged"),
    ],
)
def test_a_journal_that_cannot_be_read_is_refused(journal, old, new, cause):
    assert_refused_and_left_as_it_was(journal.replace(old, new), GIVEN, cause)


def test_a_file_that_is_no_journal_is_refused():
    assert_refused_and_left_as_it_was("my notes", GIVEN, "not a rabbi journal")


def as_format_1(lines):
    """A journal's lines, as the first release wrote them."""
    header, *records = map(json.loads, lines)
    header["format"] = 1
    del header["code"]
    for record in records:
        del record["line"]
        record.pop("request", None)
    return [json.dumps(record) + "\n" for record in (header, *records)]


GREEDY = spec(PACKING, "greedy")


@pytest.fixture(params=[list, as_format_1], ids=["current format", "format 1"])
def five_lines(request):
    """The lines of a journal: its header, the requests a, b and c, and the release of c."""
    with Allocator(GREEDY, journal="journal") as allocator:
        for id in "abc":
            allocator.decide(0, "0", id=id)
        allocator.release("c")
    written_as = request.param
    return written_as(Path("journal").read_text().splitlines(keepends=True))


@pytest.mark.parametrize(
    ("kept", "damaged_line"),
    [
        ([1, 3, 4, 5], 2),
        ([1, 2, 3, 5], 4),
        ([1, 2, 3, 4, 5, 5], 6),
        ([1, 2, 2, 3, 4, 5], 3),
        ([1, 3, 2, 4, 5], 2),
    ],
)
def test_a_deleted_or_repeated_line_is_refused_with_its_place(five_lines, kept, damaged_line):
    content = "".join(five_lines[number - 1] for number in kept)
    cause = f"journal:{damaged_line}: the journal is damaged here: "
    assert_refused_and_left_as_it_was(content, GREEDY, cause)


def test_a_whole_journal_goes_on_through_restarts(five_lines):
    Path("journal").write_text("".join(five_lines))
    for stock in (3, 2):
        with Allocator(GREEDY, journal="journal") as allocator:
            assert allocator.decide(0, "0", id="a").stock["0"] == 5
            assert allocator.decide(1, "0").stock["0"] == stock


def test_an_id_is_refused_with_a_later_period_after_a_restart(five_lines):
    Path("journal").write_text("".join(five_lines))
    with Allocator(GREEDY, journal="journal") as allocator:
        with pytest.raises(InputError, match="whose period was 0 and not 1"):
            allocator.decide(1, "0", id="a")
        assert allocator.show("a")["period"] == 0


@needs_posix
def test_a_journal_in_use_is_refused_through_a_hard_link():
    with Allocator(GIVEN, journal="journal"):
        Path("link").hardlink_to("journal")
        with pytest.raises(InputError, match="link: another process"):
            Allocator(GIVEN, journal="link")
    Allocator(GIVEN, journal="link").close()


def test_a_sale_is_remembered_by_default():
    imported(EARLIER)
    first = decide(N)
    second = decide(N | {"ref": "O"})
    assert json.loads(first.stdout)["option"] == "accept"
    assert json.loads(second.stdout)["option"] is None
    assert f"Started a new journal, {Path('inn/journal.jsonl')}" in first.stderr
    assert second.stderr == ""
    nights = {row["start"]: row for row in rows_of(rabbi("bid-prices", SPEC).stdout)}
    assert nights["2025-06-01"]["booked"] == "1"


def test_the_default_journal_can_be_turned_off():
    imported(EARLIER)
    decide(N, flags="--no-journal")
    answer(N, journal=False)
    rabbi("bid-prices", SPEC)
    assert not Path("inn/journal.jsonl").exists()
    answer(N)
    assert "2025-06-01,1,0," in rabbi("bid-prices", SPEC, "--no-journal").stdout
    assert "not both" in decide(flags="--no-journal --journal j", status=2).stderr


def test_the_spec_in_a_result_folder_shares_the_default_journal():
    imported(EARLIER)
    answer(N)
    rabbi("run", SPEC, "--workers", 1)
    assert Allocator("results/inn/spec.yaml", "greedy").show("N")["active"]


def test_a_journal_in_a_folder_that_does_not_exist_is_an_error():
    imported(EARLIER)
    assert "no folder typo" in decide(N, flags="--journal typo/deep/j.jsonl", status=2).stderr
    assert not Path("typo").exists()
