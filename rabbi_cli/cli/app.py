"""The commands and their flags."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from rabbi_cli import __version__
from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.import_ import import_log

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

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
Traces = Annotated[
    str | None, Option(metavar="K", help="A number or inf. Default: the spec's largest.")
]
PolicyLabel = Annotated[
    str | None, Option(metavar="LABEL", help="The policy, where the spec has several.")
]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rabbi {__version__}")
        raise typer.Exit


@app.callback()
def rabbi(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Decide, request by request, who gets a limited stock, from a few past episodes.

    \b
    To start:
      rabbi init
      rabbi run configs/smoke.yaml
      rabbi report results/
    """


@app.command()
def run(
    specs: SpecFiles,
    out: Annotated[Path, Option(metavar="DIR", help="Results go to DIR/<name>.")] = Path("results"),
    workers: Annotated[
        int | None, Option(metavar="N", help="Worker processes. Default: one for each core.")
    ] = None,
    settings: Settings = None,
    fresh: Annotated[bool, Option("--fresh", help="Work everything out again.")] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Run experiments and write their regret tables. Finished work is kept and resumed."""
    with exit_status():
        from rabbi_cli.runner.executors import open_executor, usable_cores

        with open_executor(usable_cores() if workers is None else workers, scheduler) as executor:
            from rabbi_cli.cli.run import run_specs

            run_specs(specs, settings or [], out, executor, fresh)


@app.command()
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


@app.command()
def check(specs: SpecFiles, settings: Settings = None) -> None:
    """Validate specs, and show their grids and the paper's guarantees."""
    with exit_status():
        from rabbi_cli.cli.check import check_specs

        check_specs(specs, settings or [])


@app.command()
def replay(
    spec: SpecFile,
    episode: Annotated[str, Option(metavar="E", help="Its number, or its label in a log.")],
    policy: PolicyLabel = None,
    instance: Instance = None,
    scale: Scale = None,
    traces: Traces = None,
    settings: Settings = None,
) -> None:
    """Print one episode as CSV, with its decisions, stock and scores."""
    with exit_status():
        from rabbi_cli.cli.run import replay_episode

        replay_episode(spec, settings or [], episode, policy, instance, scale, traces)


app.command("import")(import_log)


@app.command()
def decide(
    spec: SpecFile,
    policy: PolicyLabel = None,
    traces: Traces = None,
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Keep each decision here, and go on from it.")
    ] = None,
    instance: Instance = None,
    scale: Scale = None,
    settings: Settings = None,
) -> None:
    """Decide live requests: one JSON object a line in, and one out.

    \b
    {"id": "r1", "period": 3, "type": "single"}     a request; or the raw log's own columns
    {..., "episode": "2017-09-04"}                  in this episode
    {..., "option": "upgrade"}                      record a decision made elsewhere
    {..., "commit": false}                          answer, and change nothing
    {"release": "r1"}                               a cancellation
    """
    with exit_status():
        from rabbi_cli.cli.decide import decide_lines

        decide_lines(spec, settings or [], policy, traces, journal, instance, scale)


@app.command()
def init(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where they go.")] = Path("configs"),
) -> None:
    """Write the shipped configs and examples. Nothing is overwritten."""
    with exit_status():
        from rabbi_cli.cli.init import write_configs

        write_configs(folder)


@app.command()
def schema() -> None:
    """Print the spec's JSON Schema, for editors."""
    with exit_status():
        import json

        from rabbi_cli.experiment.json_schema import json_schema

        print(json.dumps(json_schema(), indent=2, ensure_ascii=False))
