"""The docs' specs and commands run, and their reference is whole."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import chain
from pathlib import Path

import pytest
import typer

import rabbi_cli
from rabbi_cli.cli.app import app
from rabbi_cli.experiment.json_schema import json_schema
from rabbi_cli.policies.registry import POLICIES
from rabbi_cli.support.columns import DETAIL_TABLES, REPORT_TABLES, RESERVED
from tests.helpers import DATA, ROOT, needs_posix, rabbi

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text_of(*names):
    return "".join((ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8") for name in names)


@needs_posix
@pytest.mark.parametrize(
    "page",
    ["spec", "policies", "own-policy", "agents", "logs", "live", "log-files", "reports", "pricing"],
)
def test_a_pages_examples_run_in_order(page, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    # The other cores are busy with other tests.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    blocks = re.findall(
        r"^```(yaml|sh|python|csv)(?: (\w+)=(.*))?\n((?s:.*?))^```", text_of(page), re.M
    )
    assert blocks
    for language, key, value, code in blocks:
        if key == "file":
            Path(value).write_text(code, encoding="utf-8")
        elif language == "yaml":
            Path("example.yaml").write_text(code, encoding="utf-8")
            assert rabbi_cli.run("example.yaml").run["complete"]
        elif key != "needs" or (DATA / value).exists():
            if key == "needs":
                shutil.copy(DATA / value, value)
            assert '"error"' not in output_of(language, code)


def output_of(language, code):
    """Plain `rabbi` commands run in this process, which has their imports already."""
    lines = code.replace("\\\n", "").splitlines()
    unquoted = re.sub(r"\"[^\"$`]*\"|'[^']*'", "", "".join(lines))
    if all(line.startswith("rabbi ") for line in lines) and not set(unquoted) & set("<>|;&$*`"):
        return "".join(rabbi(*shlex.split(line)[1:]).stdout for line in lines)
    shell = ["bash", "-eo", "pipefail"] if language == "sh" else [sys.executable]
    return subprocess.check_output([*shell, "-c", code], text=True)


def test_the_reference_names_every_key_kind_flag_column_and_public_name():
    schema, reference = (
        json_schema(),
        text_of(
            "spec",
            "policies",
            "own-policy",
            "agents",
            "logs",
            "live",
            "results",
            "reports",
            "pricing",
        ),
    )
    blocks = [block.get("properties", {}) for block in (schema, *schema["$defs"].values())]
    names = {key for block in blocks for key in block}
    names |= {block["kind"]["const"] for block in blocks if "kind" in block}
    names |= {
        c
        for c in chain(RESERVED, *DETAIL_TABLES.values(), *REPORT_TABLES.values())
        if not c.endswith(("_low", "_high"))
    }
    for command in typer.main.get_command(app).commands.values():
        names |= {flag for option in command.params for flag in option.opts if flag[:2] == "--"}
    written = set(re.findall(r"[\w-]+", " ".join(re.findall(r"(?<!`)`([^`\n]+)`(?!`)", reference))))
    assert set(POLICIES) < names and (names | set(rabbi_cli.__all__)) - written == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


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
    assert tried and not failed
