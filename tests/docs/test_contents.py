"""The manual is complete, and its links work."""

import re
import tomllib
from itertools import chain

import pytest
import typer

import rabbi_cli
from rabbi_cli.cli.app import app
from rabbi_cli.experiment.schema import json_schema
from rabbi_cli.policies.registry import POLICIES
from rabbi_cli.support.columns import DETAIL_TABLES, REPORT_TABLES, RESERVED
from rabbi_cli.support.version import __version__
from tests.docs.pages import PAGES, name_of, prose_of
from tests.helpers import ROOT

DOCS = ROOT / "docs"


def links_of(page):
    """The file and the anchor of each link that stays within the project."""
    found = re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose_of(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchor_of(heading):
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def test_the_reference_names_every_key_kind_flag_column_and_public_name():
    schema = json_schema()
    blocks = [block.get("properties", {}) for block in (schema, *schema["$defs"].values())]
    names = {key for block in blocks for key in block}
    names |= {block["kind"]["const"] for block in blocks if "kind" in block}
    columns = chain(RESERVED, *DETAIL_TABLES.values(), *REPORT_TABLES.values())
    names |= {column for column in columns if not column.endswith(("_low", "_high"))}
    for command in typer.main.get_command(app).commands.values():
        names |= {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
    reference = "".join(map(prose_of, (DOCS / "reference").glob("*.md")))
    written = set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", reference))))
    assert set(POLICIES) < names
    assert (names | set(rabbi_cli.__all__)) - written == set()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in links_of(page):
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose_of(path), re.M)
            assert anchor in map(anchor_of, headings)


def test_the_index_lists_every_page_and_every_image_is_shown():
    assert set(DOCS.glob("*/*.md")) <= {path for path, _ in links_of(DOCS / "README.md")}
    assert set(DOCS.glob("images/*")) <= {path for page in PAGES for path, _ in links_of(page)}


def test_pages_that_the_code_mentions_exist():
    folders = ("rabbi_cli", "benchmarks", "configs")
    files = [f for d in folders for end in ("py", "yaml") for f in (ROOT / d).rglob(f"*.{end}")]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    mentioned = {ROOT / path for path in re.findall(r"docs/[\w/-]+\.md", text)}
    assert mentioned
    assert mentioned <= set(PAGES)


def test_the_architecture_lists_the_layers_that_are_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    listed = re.findall(r"^\| `(\w+)/` ", prose_of(DOCS / "contributing/architecture.md"), re.M)
    assert listed == settings["tool"]["importlinter"]["contracts"][0]["layers"]


def test_the_changelog_starts_with_this_version():
    headings = re.findall(r"^## (.*)", prose_of(ROOT / "CHANGELOG.md"), re.M)
    assert next(heading for heading in headings if heading != "Unreleased") == __version__
