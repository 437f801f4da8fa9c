"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

SpecFile = Annotated[Path, Argument(metavar="SPEC", help="A YAML spec.")]
SpecFiles = Annotated[list[Path], Argument(metavar="SPEC...", help="YAML specs.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a dotted key to a YAML value. Repeatable."),
]
Instance = Annotated[
    str | None, Option(metavar="NAME", help="The instance, where the spec has several.")
]
Scale = Annotated[int | None, Option(metavar="k", help="Default: the spec's smallest.")]
TraceCount = Annotated[
    str | None, Option(metavar="K", help="A number or inf. Default: the spec's largest.")
]
PolicyLabel = Annotated[
    str | None, Option(metavar="LABEL", help="The policy, where the spec has several.")
]
