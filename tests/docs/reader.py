"""Follow a page's code blocks in the current folder, as docs/contributing/setup.md describes."""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rabbi_cli
from tests.helpers import DATA, ROOT, rabbi

NUMBER = re.compile(r"(\d+\.\d+)")


class Reader:
    def __init__(self, monkeypatch):
        self.monkeypatch = monkeypatch
        #: What the last command printed, by stream.
        self.printed = {}
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        # The other cores are busy with other tests.
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")

    def follow(self, block):
        match block.language, block.options:
            case _, {"file": path}:
                self.own_copy(path).write_text(block.code, encoding="utf-8")
            case _, {"append": path}:
                with Path(path).open("a", encoding="utf-8") as file:
                    file.write(block.code)
            case "diff", {"edit": path}:
                apply_diff(block.code, self.own_copy(path))
            case "text" | "json", {"output": _} | {"stderr": _}:
                self.compare(block)
            case "text", {"diagram": _}:
                pass
            case "sh", {"checkout": _}:
                for line in block.code.splitlines():
                    check_in_checkout(*shlex.split(line, comments=True))
            case "sh" | "python", options if options.keys() <= {"status", "needs"}:
                self.run(block)
            case "yaml", options if not options:
                Path("example.yaml").write_text(block.code, encoding="utf-8")
                assert rabbi_cli.run("example.yaml").run["complete"]
            case "toml", options if not options:
                self.install(tomllib.loads(block.code)["project"]["entry-points"])
            case _:
                raise AssertionError("no test runs this kind of block")

    def own_copy(self, path):
        """A file of the package is edited in a copy, which later commands then use."""
        if path.startswith("rabbi_cli/") and not Path("rabbi_cli").exists():
            ignore = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / "rabbi_cli", "rabbi_cli", ignore=ignore)
            self.monkeypatch.setenv("PYTHONPATH", str(Path.cwd()))
        return Path(path)

    def run(self, block):
        needed = block.options.get("needs")
        if needed:
            if "RABBI_DATA" not in os.environ:
                pytest.skip("the rest of the page needs RABBI_DATA")
            shutil.copy(DATA / needed, Path(needed).name)
        status = int(block.options.get("status", 0))
        commands = plain_commands(block.code)
        if commands and not Path("rabbi_cli").exists():
            # This process has done the imports already.
            results = [rabbi(*arguments, status=status) for arguments in commands]
        else:
            shell = ["bash", "-eo", "pipefail"] if block.language == "sh" else [sys.executable]
            results = [subprocess.run([*shell, "-c", block.code], capture_output=True, text=True)]
            assert results[0].returncode == status, results[0].stderr
        self.printed = {
            "output": "".join(result.stdout for result in results),
            "stderr": "".join(result.stderr for result in results),
        }
        # `rabbi decide` answers an invalid line with an error, and continues.
        assert '"error"' not in self.printed["output"]

    def compare(self, block):
        (stream,) = block.options
        assert matches(block.code, self.printed[stream]), f"it printed\n{self.printed[stream]}"

    def install(self, groups):
        folder = Path("example-1.dist-info")
        folder.mkdir()
        (folder / "METADATA").write_text("Name: example\nVersion: 1\n")
        with (folder / "entry_points.txt").open("w") as file:
            for group, points in groups.items():
                file.writelines([f"[{group}]\n", *(f"{k} = {v}\n" for k, v in points.items())])
        self.monkeypatch.syspath_prepend(Path.cwd())


def plain_commands(code):
    """The arguments of each command, if all are `rabbi` commands that need no shell."""
    lines = code.replace("\\\n", "").splitlines()
    unquoted = re.sub(r"\"[^\"$`]*\"|'[^']*'", "", "".join(lines))
    if all(line.startswith("rabbi ") for line in lines) and not set(unquoted) & set("<>|;&$*`"):
        return [shlex.split(line)[1:] for line in lines]
    return None


def check_in_checkout(program, *arguments):
    """These commands install the package or start the tests, so they can't be run from a test."""
    if program == "make":
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    else:
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        targets = [".", *(f".[{extra}]" for extra in extras["optional-dependencies"])]
        assert [program, *arguments] in [["pip", "install", target] for target in targets]


def apply_diff(diff, path):
    text = path.read_text(encoding="utf-8")
    for hunk in diff.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        old = "".join(line[1:] for line in lines if not line.startswith("+"))
        new = "".join(line[1:] for line in lines if not line.startswith("-"))
        assert text.count(old) == 1, f"{path} doesn't contain this exactly once:\n{old}"
        text = text.replace(old, new)
    path.write_text(text, encoding="utf-8")


def matches(shown, printed):
    """Whether `printed` is what a page shows. A line `...` matches any lines.

    Spaces and line breaks may differ, since a page wraps long lines. So may the last digits of a
    long decimal, which depend on the platform.
    """
    parts = re.split(r"^\.\.\.$", shown, flags=re.M)
    pattern = "(?:.*\n)*".join(map(_lines_pattern, parts))
    match = re.fullmatch(pattern, printed)
    if match is None:
        return False
    pairs = zip(NUMBER.findall(shown), match.groups(), strict=True)
    return all(math.isclose(float(a), float(b), rel_tol=1e-6) for a, b in pairs)


def _lines_pattern(text):
    words = r"\s+".join(map(_word_pattern, text.split()))
    return rf" *{words} *\n" if words else ""


def _word_pattern(word):
    return NUMBER.pattern.join(map(re.escape, NUMBER.split(word)[::2]))
