"""`rabbi report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rabbi_cli.cli.console import exit_status

_BY_DEFAULT = "Default: only if the values span a wide range."


def report(
    path: Annotated[
        Path, Argument(metavar="PATH", help="A result folder, or a folder that contains several.")
    ],
    formats: Annotated[
        str,
        Option(
            "--format", metavar="LIST", help="Figure formats, separated by commas: png, svg, pdf."
        ),
    ] = "png",
    policy: Annotated[
        list[str] | None, Option(metavar="LABEL", help="Show only this policy. Repeatable.")
    ] = None,
    baseline: Annotated[
        str | None,
        Option(metavar="LABEL", help="Measure gains against this policy. Default: the spec's."),
    ] = None,
    style: Annotated[
        str | None, Option(metavar="FILE", help="A Matplotlib style file, or the name of a style.")
    ] = None,
    x: Annotated[
        str | None,
        Option(
            "--x",
            metavar="AXIS",
            help="The x axis: horizon, scale, traces or a swept key. Default: one set of figures "
            "for each of scale, traces and the swept keys that takes several values.",
        ),
    ] = None,
    logx: Annotated[
        bool | None, Option("--logx/--no-logx", help=f"Use a logarithmic x axis. {_BY_DEFAULT}")
    ] = None,
    logy: Annotated[
        bool | None, Option("--logy/--no-logy", help=f"Use a logarithmic y axis. {_BY_DEFAULT}")
    ] = None,
    math: Annotated[bool, Option("--math", help="Typeset $…$ in labels as formulas.")] = False,
) -> None:
    """Rank the policies, draw the figures and write report.html."""
    with exit_status():
        from rabbi_cli.plotting.chart import PlotSettings
        from rabbi_cli.report.write import ReportOptions, write_reports

        kinds = [name.strip().lower() for name in formats.split(",")]
        figures = PlotSettings(x, logx, logy, math)
        options = ReportOptions(kinds, policy or [], baseline, style, figures)
        for page, headline in write_reports(path, options):
            print(f"{page}: {headline}", flush=True)
