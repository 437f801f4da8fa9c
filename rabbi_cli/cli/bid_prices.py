"""`rabbi bid-prices`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.options import (
    Instance,
    NoJournal,
    Settings,
    SpecFile,
    TraceCount,
    chosen_journal,
)
from rabbi_cli.support.csv_files import csv_text


def bid_prices(
    spec: SpecFile,
    journal: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Include the decisions in this journal. Default: journal.jsonl next to a spec "
            "from `rabbi import`.",
        ),
    ] = None,
    no_journal: NoJournal = False,
    as_of: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="Use only what was known at this time. Default: the latest in the data.",
        ),
    ] = None,
    periods: Annotated[
        int | None,
        Option(
            metavar="N",
            help="How many periods to print. Default: one lag, or up to the last booking.",
        ),
    ] = None,
    traces: TraceCount = None,
    instance: Instance = None,
    settings: Settings = None,
) -> None:
    """Print each coming period's lowest acceptable price, as CSV.

    The spec must be a calendar, such as `rabbi import` writes.
    """
    with exit_status():
        from rabbi_cli.experiment.load import load_for_one_policy
        from rabbi_cli.live.calendar.bid_prices import bid_price_rows
        from rabbi_cli.runner.selection import Selection

        # What a user's code prints must not end up in the table.
        with redirect_stdout(sys.stderr):
            loaded = load_for_one_policy(spec, settings or [])
        selection = Selection(instance=instance, traces=traces)
        choice = chosen_journal(journal, no_journal)
        rows = bid_price_rows(loaded, selection, choice, as_of, periods)
        sys.stdout.write(csv_text(rows))
