"""How a user's code gets to a worker."""

import enum
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from rabbi_cli import load_spec, run
from tests.helpers import spec

TEMPLATE = """
import functools, threading

{definition}

class Mine:
    def __init__(self, problem, history, rng):
        pass

    def decide(self, period, type, stock):
        return 0 if stock[0] and period < last() else None
"""
DEFINITIONS = {
    "plain": "def last():\n    return 3",
    "late import": "def last():\n    import limits\n    return limits.LAST",
    "cache": "@functools.cache\ndef last():\n    return 3",
    "lock": "LOCK = threading.Lock()\ndef last():\n    with LOCK:\n        return 3",
}
BY_VALUE = """
import os, sys, cloudpickle, mine
cloudpickle.register_pickle_by_value(mine)
pickle = cloudpickle.dumps(mine.Mine)
os.remove("mine.py"), os.remove("limits.py"), sys.modules.pop("mine")
cloudpickle.loads(pickle)(None, None, None).decide(0, 0, [1])
"""
EVERY_PERIOD = {"kind": "iid", "probabilities": [1, 0, 0]}


def served(reference, **options):
    policy = {"kind": "python", "class": reference}
    return run(spec(policies=policy, arrivals=EVERY_PERIOD), **options).episodes.served[0]


@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_file_travels_as_text_since_pickling_by_value_would_fail(name):
    Path("mine.py").write_text(TEMPLATE.format(definition=DEFINITIONS[name]))
    Path("limits.py").write_text("LAST = 3")
    assert served("mine.py:Mine", workers=1 if name == "late import" else None) == 3
    pickled = subprocess.run([sys.executable, "-B", "-c", BY_VALUE], capture_output=True)
    assert (pickled.returncode == 0) == (name == "plain")


def test_modules_of_one_name_clash_neither_with_each_other_nor_with_the_callers(monkeypatch):
    callers = object()
    monkeypatch.setitem(sys.modules, "limits", callers)
    for folder, last in (("a", 2), ("b", 5)):
        Path(folder).mkdir()
        Path(folder, "random.py").write_text(TEMPLATE.format(definition=DEFINITIONS["late import"]))
        Path(folder, "limits.py").write_text(f"import random\nLAST = random.choice([{last}])")
    assert [served(f"{folder}/random.py:Mine") for folder in "aba"] == [2, 5, 2]
    assert sys.modules["limits"] is callers


def test_a_package_reads_its_own_data_and_starts_its_own_programs():
    Path("pack").mkdir()
    files = {
        "__init__.py": "",
        "last.txt": "2",
        "tool.py": "import sibling",
        "sibling.py": "print(1)",
    }
    files["mine.py"] = TEMPLATE.format(
        definition="""
import importlib.resources, pkgutil, subprocess, sys
@functools.cache
def last():
    tool = importlib.resources.files("pack") / "tool.py"
    printed = subprocess.check_output([sys.executable, str(tool)])
    return int(pkgutil.get_data("pack", "last.txt")) + int(printed)
"""
    )
    for name, text in files.items():
        Path("pack", name).write_text(text)
    assert served("pack.mine:Mine", workers=1) == 3


def test_objects_are_the_same_in_this_process_and_in_a_worker():
    class Mode(enum.Enum):
        PICKY = 1

    class Picky:
        def __init__(self, problem, history, rng, mode):
            self.last = 2 if mode is Mode.PICKY else 5

        def decide(self, period, type, stock):
            return 0 if period < self.last else None

    class Network:
        periods_left = 24

        def act(self, observation, action_mask):
            return int(observation[0] >= self.periods_left)

    network = Network()
    policies = [
        {"kind": "python", "class": Picky, "params": {"mode": Mode.PICKY}, "label": "a"},
        {"kind": "agent", "function": partial(Network.act, network), "label": "b"},
    ]
    given = load_spec(spec(policies=policies, arrivals=EVERY_PERIOD, episodes=1))
    assert run(given, out="out").episodes.served.tolist() == [2, 1]
    network.periods_left = 21
    for options in ({"out": "out"}, {"workers": 1}):
        assert run(given, **options).episodes.served.tolist() == [2, 4]
