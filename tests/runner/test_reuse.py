"""Stored results are reused only if no data that a user's code reads can have changed them."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from rabbi_cli import load_spec, run
from rabbi_cli.runner import tasks
from rabbi_cli.user_code.self_contained import is_self_contained
from tests.helpers import spec

POLICY = """
class Mine:
    def __init__(self, problem, history, rng, **params):
        self.last = last(**params)

    def decide(self, period, type, stock):
        return 0 if period < self.last else None
"""
READERS = {
    "open, on import": "LAST = int(open('last.txt').read())\ndef last(): return LAST",
    "numpy": "import numpy as np\ndef last(): return np.loadtxt('last.txt')",
    "pandas": "import pandas\ndef last(): return int(pandas.read_csv('last.txt').columns[0])",
    "environment": "import os\ndef last(): return int(os.environ['LAST'])",
    "sqlite": "import sqlite3\nbase = sqlite3.connect('last.db')\n"
    "LAST = base.execute('pragma user_version').fetchone()[0]\nbase.close()\n"
    "def last(): return LAST",
    "another module": "def last():\n    import reader\n    return reader.LAST",
}
EVERY_PERIOD = {"kind": "iid", "probabilities": [1, 0, 0]}


@pytest.fixture
def set_last(monkeypatch):
    def write_everywhere(number):
        Path("last.txt").write_text(f"{number}\n")
        monkeypatch.setitem(os.environ, "LAST", str(number))
        with closing(sqlite3.connect("last.db")) as base:
            base.execute(f"pragma user_version = {number}")

    write_everywhere(2)
    return write_everywhere


@pytest.fixture
def kinds_run(monkeypatch):
    """The kinds of job that have run in this process."""
    kinds = set()
    execute = tasks.execute

    def record(task):
        kinds.add(task.job.kind)
        return execute(task)

    monkeypatch.setattr(tasks, "execute", record)
    return kinds


def with_policy(source, **params):
    Path("mine.py").write_text(source + POLICY)
    mine = {"kind": "python", "class": "mine.py:Mine", "params": params, "label": "mine"}
    return load_spec(spec(policies=[mine, "greedy"], arrivals=EVERY_PERIOD, solver="highs"))


def mean_reward(given, policy="mine"):
    return run(given, out="out").regret.set_index("policy").reward[policy]


@pytest.mark.parametrize("reader", READERS)
def test_a_policy_gets_the_new_data_and_only_it_runs_again(reader, set_last, kinds_run):
    Path("reader.py").write_text("LAST = int(open('last.txt').read())")
    given = with_policy(READERS[reader])
    assert mean_reward(given) == 20
    set_last(5)
    kinds_run.clear()
    assert mean_reward(given) == 50
    assert kinds_run == {"python"}


def test_a_parameter_may_be_what_reads_the_data(set_last):
    given = with_policy("def last(read): return int(read())", read=Path("last.txt").read_text)
    assert mean_reward(given) == 20
    set_last(5)
    assert mean_reward(given) == 50


def test_a_function_that_is_passed_as_an_object_gets_the_new_data(set_last):
    def act(observation, action_mask):
        return int(observation[0] > 24 - np.loadtxt("last.txt"))

    agent = {"kind": "agent", "function": act, "label": "mine"}
    given = spec(policies=agent, arrivals=EVERY_PERIOD, solver="highs", episodes=1)
    assert mean_reward(given) == 20
    set_last(5)
    assert mean_reward(given) == 50


def test_an_arrival_function_gets_the_new_data(set_last):
    sample = "\ndef sample(rng, horizon): return {'period': list(range(LAST)), 'type': 0}"
    Path("demand.py").write_text(READERS["open, on import"] + sample)
    arrivals = {"kind": "python", "function": "demand.py:sample"}
    given = load_spec(spec(policies="greedy", arrivals=arrivals, solver="highs"))
    assert mean_reward(given, "greedy") == 20
    set_last(5)
    assert mean_reward(given, "greedy") == 50


def test_a_policy_that_only_computes_is_not_run_again(kinds_run):
    Path("limits.py").write_text("import math\nLAST = math.isqrt(9)")
    source = "import numpy as np\nfrom limits import LAST\ndef last(more): return LAST + more[0]"
    assert mean_reward(with_policy(source, more=[1])) == 40
    kinds_run.clear()
    assert mean_reward(with_policy(source, more=[1])) == 40
    assert not kinds_run


@pytest.mark.parametrize(
    "source",
    [
        "import pyarrow.parquet",
        "from pathlib import Path",
        "from numpy import load as weights",
        "from numpy import *",
        "import scipy.io",
        "import numpy\nnumpy.memmap('x')",
        "from rabbi_cli import load_results",
        "import rabbi_cli",
        "__import__('os')",
        "import random\nrandom._os.environ",
        "from . import compiled_extension",
    ],
)
def test_other_ways_to_read_data_are_recognised(source):
    assert not is_self_contained((("pack/__init__.py", ""), ("pack/mine.py", source)))
