"""`rabbi replay`."""

import sys
from contextlib import redirect_stdout
from typing import Annotated

from typer import Option

from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.options import (
    Instance,
    PolicyLabel,
    Scale,
    Settings,
    SpecFile,
    TraceCount,
)
from rabbi_cli.support.csv_files import csv_text


def replay(
    spec: SpecFile,
    episode: Annotated[
        str | None,
        Option(
            metavar="E",
            help="The episode's number, or its label in a log. On a calendar, the Monday of the "
            "only week to print.",
        ),
    ] = None,
    policy: PolicyLabel = None,
    instance: Instance = None,
    scale: Scale = None,
    traces: TraceCount = None,
    losses: Annotated[
        bool,
        Option(
            "--losses",
            help="Add each decision's loss against the hindsight optimum. On a calendar, add the "
            "share of each request that the optimum accepts.",
        ),
    ] = False,
    settings: Settings = None,
) -> None:
    """Print each decision in one episode or calendar, as CSV."""
    with exit_status():
        from rabbi_cli.experiment.load import load_for_one_policy
        from rabbi_cli.runner.replay import replay_rows
        from rabbi_cli.runner.selection import Selection
        from rabbi_cli.simulation.setting import ReplayOptions

        table = sys.stdout
        # What a user's policy prints must not end up in the table.
        with redirect_stdout(sys.stderr):
            loaded = load_for_one_policy(spec, settings or [])
            selection = Selection(instance, scale, traces)
            for row in replay_rows(loaded, policy, selection, ReplayOptions(episode, losses)):
                table.write(csv_text([row]))
