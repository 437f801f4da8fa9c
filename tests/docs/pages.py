"""The pages of the manual, and their code blocks."""

import re
from typing import NamedTuple

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```(.*)\n((?s:.*?))^```$", re.M)


class Block(NamedTuple):
    language: str
    options: dict[str, str]
    code: str
    line: int


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose_of(page):
    return FENCED.sub("", text_of(page))


def blocks_of(page):
    text = text_of(page)
    blocks = []
    for match in FENCED.finditer(text):
        language, *words = match[1].split(" ")
        options = {}
        for word in words:
            name, _, value = word.partition("=")
            options[name] = value
        line = text.count("\n", 0, match.start()) + 1
        blocks.append(Block(language, options, match[2], line))
    assert 2 * len(blocks) == text.count("```"), "a code block is indented or isn't closed"
    return blocks
