"""Run the benchmarks that the command line names."""

import sys
import time

from benchmarks.inputs import DATA


def run_named(benchmarks, need_data=()):
    """Run the functions that are named in `sys.argv`, or all, and say how long each took."""
    by_name = {benchmark.__name__: benchmark for benchmark in benchmarks}
    names = sys.argv[1:]
    for name in names:
        if name not in by_name:
            sys.exit(f"There is no benchmark {name!r}. The benchmarks are {', '.join(by_name)}.")
    for name in names or by_name:
        print(f"== {name}", flush=True)
        if DATA is None and by_name[name] in need_data:
            print("skipped, since RABBI_DATA isn't set")
            continue
        started = time.perf_counter()
        by_name[name]()
        print(f"  [took {time.perf_counter() - started:.0f} s]", flush=True)
