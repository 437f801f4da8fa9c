"""`rabbi report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rabbi_cli.cli.console import exit_status

_BY_DEFAULT = "Default: if its values span a wide range."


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
    x: Annotated[
        str | None,
        Option(
            "--x",
            metavar="AXIS",
            help="Plot against horizon, scale, traces or an axis of the sweep. Default: against "
            "each of the last three that varies.",
        ),
    ] = None,
    logx: Annotated[
        bool | None, Option("--logx/--no-logx", help=f"A logarithmic x axis. {_BY_DEFAULT}")
    ] = None,
    logy: Annotated[
        bool | None, Option("--logy/--no-logy", help=f"A logarithmic y axis. {_BY_DEFAULT}")
    ] = None,
    math: Annotated[bool, Option("--math", help="Typeset $…$ in labels as formulas.")] = False,
) -> None:
    """Rank the policies, draw the plots, and write report.html and its tables."""
    with exit_status():
        from rabbi_cli.plotting.chart import PlotSettings
        from rabbi_cli.report.write import ReportOptions, write_reports

        kinds = [name.strip().lower() for name in formats.split(",")]
        options = ReportOptions(kinds, policy or [], style, PlotSettings(x, logx, logy, math))
        for page, headline in write_reports(path, options):
            print(f"{page}: {headline}", flush=True)
