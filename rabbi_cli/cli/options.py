"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from rabbi_cli.support.errors import InputError

SpecFile = Annotated[Path, Argument(metavar="SPEC", help="The YAML spec.")]
SpecFiles = Annotated[list[Path], Argument(metavar="SPEC", help="One or more YAML specs.")]
Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key of the spec, as in problem.capacity=30. Repeatable.",
    ),
]
Instance = Annotated[
    str | None, Option(metavar="NAME", help="The instance to use, if the spec has several.")
]
Scale = Annotated[
    int | None, Option(metavar="k", help="The scale to use. Default: the smallest in the spec.")
]
TraceCount = Annotated[
    str | None,
    Option(metavar="K", help="The number of traces, or inf. Default: the largest in the spec."),
]
PolicyLabel = Annotated[
    str | None, Option(metavar="LABEL", help="The policy to use, if the spec has several.")
]
NoJournal = Annotated[bool, Option("--no-journal", help="Use no journal, not even the default.")]


def chosen_journal(journal: Path | None, no_journal: bool) -> Path | Literal[False] | None:
    """Combine the two flags: None stands for the default journal, and False for none."""
    if no_journal and journal is not None:
        raise InputError("give --journal or --no-journal, not both")
    return False if no_journal else journal
