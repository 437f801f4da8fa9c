import re

import pytest
from typer.core import TyperOption
from typer.main import get_command

from rabbi_cli.cli.app import app
from tests.helpers import rabbi


@pytest.mark.parametrize("command", get_command(app).commands)
def test_no_help_shows_a_python_type_or_an_escaped_bracket(command):
    assert not re.search(r"\\\[|<(list|path|str|int)|\{[A-Z]+\}", rabbi(command, "--help").stdout)


def test_the_help_describes_arguments_and_defaults():
    assert " run [OPTIONS] SPEC...\n" in rabbi("run", "-h").stdout
    assert "DIR  The folder to write to.  [default: configs]" in rabbi("init", "-h").stdout


def test_brackets_that_an_old_typer_escapes_are_shown_plain(monkeypatch):
    record = ("--out DIR", r"\[default: results]")
    monkeypatch.setattr(TyperOption, "get_help_record", lambda option, context: record)
    assert "--out DIR  [default: results]" in rabbi("run", "--help").stdout
