"""`rabbi report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rabbi_cli.cli.console import exit_status


def report(
    path: Annotated[Path, Argument(metavar="PATH", help="A result folder, or one above several.")],
    formats: Annotated[
        str, Option("--format", metavar="LIST", help="Any of png, svg and pdf, with commas.")
    ] = "png",
    policy: Annotated[
        list[str] | None, Option(metavar="LABEL", help="Show only this policy. Repeatable.")
    ] = None,
    style: Annotated[
        str | None, Option(metavar="FILE", help="A Matplotlib style, by file or by name.")
    ] = None,
) -> None:
    """Draw the plots, and write report.html, growth.csv and regret.tex."""
    with exit_status():
        from rabbi_cli.report.write import write_reports

        for page, answer in write_reports(path, formats, policy or [], style):
            print(f"{page}: {answer}", flush=True)
