"""How a user's code gets to a worker."""

import subprocess
import sys
from pathlib import Path

import pytest

from rabbi_cli import run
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
    monkeypatch.setitem(sys.modules, "limits", callers := object())
    for folder, last in (("a", 2), ("b", 5)):
        Path(folder).mkdir()
        Path(folder, "random.py").write_text(TEMPLATE.format(definition=DEFINITIONS["late import"]))
        Path(folder, "limits.py").write_text(f"import random\nLAST = random.choice([{last}])")
    assert [served(f"{folder}/random.py:Mine") for folder in "aba"] == [2, 5, 2]
    assert sys.modules["limits"] is callers


def test_a_scripts_class_is_resumed_in_a_new_process_until_it_changes():
    script = TEMPLATE.format(definition=DEFINITIONS["plain"])
    script += f"from rabbi_cli import run\ngiven = {spec()!r}\n"
    script += "run(given | {'policies': {'kind': 'python', 'class': Mine}}, out='out')\n"
    jobs = []
    for text in (script, script, script.replace("return 3", "return 4")):
        Path("script.py").write_text(text)
        subprocess.run([sys.executable, "script.py"], check=True)
        jobs.append(len({path.name.split("_")[0] for path in Path("out").rglob("*.npz")}))
    assert jobs == [3, 3, 4]
