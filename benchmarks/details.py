"""Measure the share of a run's time that is spent on types.csv and stock.csv."""

import tempfile
import time
from contextlib import ExitStack
from unittest.mock import patch

from benchmarks.commands import CONFIGS
from rabbi_cli import load_spec, run
from rabbi_cli.results.csv_tables import to_csv
from rabbi_cli.results.store import Store
from rabbi_cli.runner import collect, jobs, workload
from rabbi_cli.simulation.stock_record import StockRecord
from rabbi_cli.simulation.totals import _SumsByType

#: All the work that is done only for those tables, except for writing them.
_PARTS = {
    StockRecord: ("__init__", "read", "levels"),
    _SumsByType: ("add", "totals"),
    jobs: ("compacted",),
    Store: ("total",),
    workload: ("type_rows", "stock_rows"),
    collect: ("detail_tables",),
}


def share_of_run(config, settings):
    """Run in this process and exclude start-up, which would only make the share smaller."""
    spec = load_spec(CONFIGS / config, settings)
    spent = 0.0
    run(load_spec(CONFIGS / config, [*settings, "episodes=1"]))

    def timed(function):
        def call(*arguments):
            nonlocal spent
            started = time.perf_counter()
            result = function(*arguments)
            spent += time.perf_counter() - started
            return result

        return call

    with ExitStack() as stack:
        for owner, names in _PARTS.items():
            for name in names:
                stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        started = time.perf_counter()
        results = run(spec, out=stack.enter_context(tempfile.TemporaryDirectory()))
        seconds = time.perf_counter() - started
    for table in (results.types, results.stock):
        timed(to_csv)(table)
    return spent / seconds
