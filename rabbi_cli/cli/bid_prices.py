"""`rabbi bid-prices`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

from typer import Option

from rabbi_cli.cli.console import exit_status, say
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
    page: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Also write a page with charts and the dates that need attention, such as "
            "outlook.html.",
        ),
    ] = None,
    traces: TraceCount = None,
    instance: Instance = None,
    settings: Settings = None,
) -> None:
    """Print each coming period's lowest acceptable price and forecast, as CSV.

    The spec must be a calendar, such as `rabbi import` writes.
    """
    with exit_status():
        from rabbi_cli.experiment.load import load_for_one_policy
        from rabbi_cli.live.calendar.bid_prices import outlook_of
        from rabbi_cli.runner.selection import Selection

        # What a user's code prints must not end up in the table.
        with redirect_stdout(sys.stderr):
            loaded = load_for_one_policy(spec, settings or [])
        selection = Selection(instance=instance, traces=traces)
        choice = chosen_journal(journal, no_journal)
        outlook = outlook_of(loaded, selection, choice, as_of, periods)
        if page is not None:
            from rabbi_cli.report.outlook.page import write_page

            write_page(outlook, page)
            say(f"Wrote {page}.")
        sys.stdout.write(csv_text(outlook.rows()))
