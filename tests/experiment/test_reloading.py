from pathlib import Path

from rabbi_cli import replay
from tests.helpers import spec


def test_a_spec_that_is_loaded_again_imports_its_code_again():
    reading = "ACTION = int(open('action.txt').read())\ndef act(seen, mask): return ACTION"
    Path("agent.py").write_text(reading)
    given = spec(policies={"kind": "agent", "function": "agent.py:act"})
    for action, option in ((0, "reject"), (1, "accept")):
        Path("action.txt").write_text(str(action))
        assert replay(given, episode=0).option[0] == option
