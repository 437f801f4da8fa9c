"""Every example in the manual and in the public docstrings runs, and prints what is shown."""

import doctest
import inspect
import re
import sys

import pytest

import rabbi_cli
from tests.docs.pages import PAGES, Block, blocks_of, name_of
from tests.docs.reader import Reader, matches
from tests.helpers import needs_posix


def case_of(page):
    """A guide runs whole studies, so it is slow."""
    marks = [pytest.mark.slow] if page.parent.name == "guides" else []
    return pytest.param(page, id=name_of(page), marks=marks)


@needs_posix
@pytest.mark.parametrize("page", [case_of(page) for page in PAGES if blocks_of(page)])
def test_a_pages_examples_run_in_order(page, monkeypatch, rough_figures):
    reader = Reader(monkeypatch)
    for block in blocks_of(page):
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"in the block at {name_of(page)}:{block.line}")
            raise


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("a 1.5\nb 2\nc 0.3333333\n", True),
        ("a   1.5 b\n2\nc 0.33333334\n", True),
        ("a 1.5\n...\n", True),
        ("...\nb 2\n...\n", True),
        ("", False),
        ("a 1.5\nb 2\n", False),
        ("a 1.6\n...\n", False),
        ("...\nb 3\n...\n", False),
        ("...\nb\n...\n", False),
        ("...\n2\n...\n", False),
        ("a 1.5\nb2\n...\n", False),
    ],
)
def test_shown_output_must_be_what_was_printed(shown, expected):
    assert matches(shown, "a 1.5\nb 2\nc 0.3333333\n") == expected


@pytest.mark.parametrize(
    "block",
    [Block("", {}, "", 1), Block("text", {}, "", 1), Block("sh", {"skip": ""}, "true", 1)],
)
def test_a_block_of_an_unknown_kind_fails(block, monkeypatch):
    with pytest.raises(AssertionError, match="no test runs"):
        Reader(monkeypatch).follow(block)


@pytest.mark.parametrize("name", sorted(set(rabbi_cli.__all__) - {"REJECT"}))
def test_a_public_name_has_its_arguments_and_an_example_that_runs(name):
    public = getattr(rabbi_cli, name)
    text = inspect.getdoc(public)
    assert re.search("^(Args|Attributes):", text, re.M)
    if inspect.isfunction(public) or name in ("Allocator", "Answer", "Decision", "Policy"):
        assert all(re.search(rf"\b{p}: ", text) for p in inspect.signature(public).parameters)
    names = {name: public, "REJECT": rabbi_cli.REJECT} | vars(sys.modules[public.__module__])
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried
    assert not failed
