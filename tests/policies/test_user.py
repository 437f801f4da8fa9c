"""A user's class that decides one request at a time."""

import re
import shlex
import textwrap

import numpy as np
import pytest

from rabbi_cli import InputError, RunError, load_results, run
from tests import helpers
from tests.helpers import rabbi, spec, write_spec

PLAIN_RABBI = """
class Mine:
    def __init__(self, problem, history, rng):
        self.problem, self.history = problem, history

    def decide(self, period, type, stock):
        demand = self.history.remaining(period)
        scores = self.problem.solve(stock, demand).scores[type]
        options = self.problem.options[type]
        fitting = [i for i, option in enumerate(options) if (option.uses <= stock).all()]
        best = max([demand[type] - sum(scores), *(scores[i] for i in fitting)])
        tied = [i for i in fitting if scores[i] >= best - 1e-6 * max(1, demand[type])]
        return max(tied, key=lambda i: options[i].reward, default=None)
"""


def user(tmp_path, body, header="", **keys):
    """Write mine.py with this body of `decide`, and return the policy's block."""
    text = f"{header}\nclass Mine:\n    def __init__(self, problem, history, rng, least=0):\n"
    text += "        self.problem, self.least = problem, least\n"
    text += f"    def decide(self, period, type, stock):\n{textwrap.indent(body, ' ' * 8)}\n"
    (tmp_path / "mine.py").write_text(text)
    return {"kind": "python", "class": "mine.py:Mine", "label": "mine"} | keys


@pytest.mark.parametrize("name", ["PACKING", "MATCHING", "ASSIGNMENT"])
def test_rabbi_in_a_dozen_lines_earns_what_the_built_in_one_earns(tmp_path, name):
    (tmp_path / "mine.py").write_text(PLAIN_RABBI)
    policies = ["rabbi", {"kind": "python", "class": "mine:Mine"}]
    table = run(spec(getattr(helpers, name), policies, traces=[1, "inf"], episodes=20)).episodes
    rewards = table.groupby("policy").reward.agg(list)
    assert rewards["python(class=mine:Mine)"] == rewards["rabbi"]


def test_a_class_is_given_the_problem_its_lp_and_the_history():
    class Checks:
        def __init__(self, problem, history, rng, traces):
            assert problem.horizon == 24
            assert problem.types == ("0", "1", "2")
            assert problem.resources == ("0", "1")
            (option,) = problem.options[1]
            assert (option.name, option.reward, option.duration) == ("accept", 5, None)
            assert option.uses.tolist() == [0, 2]
            assert problem.capacity.tolist() == [6, 7]
            plan = problem.solve([6, 7], [10, 10, 0])
            assert plan.value == pytest.approx(6 * 5 + 3.5 * 5)
            np.testing.assert_allclose(plan.prices, [5, 2.5], rtol=1e-4)
            np.testing.assert_allclose(plan.scores, [[6], [3.5], [0]])
            assert len(history.traces) == traces
            assert not history.remaining(24).any()

        def decide(self, period, type, stock):
            assert not stock.flags.writeable

    for given, traces in ((2, 2), ("inf", 0)):
        policy = {"kind": "python", "class": Checks, "params": {"traces": traces}}
        assert run(spec(helpers.PACKING, [policy], traces=given)).regret.reward[0] == 0


def test_a_class_from_a_notebook_goes_to_workers_and_is_tuned():
    class Threshold:
        def __init__(self, problem, history, rng, least):
            self.problem = problem
            self.least = least

        def decide(self, period, type, stock):
            return 0 if stock[0] and self.problem.options[type][0].reward >= self.least else None

    given = spec(policies=[{"kind": "python", "class": Threshold, "tune": {"least": [0, 5, 99]}}])
    table = run(given, workers=1, out="out").regret
    assert (table.policy[0], table.tuned[0]) == ("python(class=Threshold)", "least=5")
    assert table.equals(run(given).regret)


def test_changing_the_file_or_a_module_beside_it_recomputes(tmp_path):
    policy = user(
        tmp_path, "return 0 if period < limits.LAST and stock[0] else None", "import limits"
    )
    served = []
    for last in (0, 24):
        (tmp_path / "limits.py").write_text(f"LAST = {last}")
        served.append(run(spec(policies=[policy]), out="out").episodes.served[0])
    served.append(run(spec(policies=[user(tmp_path, "return None")]), out="out").episodes.served[0])
    assert served == [0, 9, 0]


def test_an_exception_shows_the_users_traceback_and_a_command_that_repeats_it(tmp_path):
    policy = user(tmp_path, "print('chatter')\nreturn 1 / 0 if (period, type) == (7, 2) else None")
    path = write_spec(tmp_path, policies=[policy], sweep={"problem.capacity": [3, 4]}, episodes=30)
    result = rabbi("run", path, "--workers", 1, status=1)
    assert "chatter" not in result.stdout
    assert "rabbi_cli" not in result.stderr
    assert re.search(
        r"mine on test, problem.capacity=\d, k=1, K=1, episode \d+ failed", result.stderr
    )
    assert 'mine.py", line 7, in decide\n    return 1 / 0' in result.stderr
    assert not load_results("results/test").run["complete"]

    again = rabbi(*shlex.split(result.stderr.split("To repeat it: rabbi")[1]), status=1)
    assert "ZeroDivisionError" in again.stderr
    assert "chatter" not in again.stdout


def test_the_command_that_repeats_a_failure_has_every_digit_of_a_swept_value(tmp_path):
    policy = user(tmp_path, "return 1 / 0 if 3 < stock[0] < 4 else None")
    path = write_spec(tmp_path, policies=[policy], sweep={"problem.capacity": [2, 3.000000000001]})
    result = rabbi("run", path, "--workers", 1, status=1)
    again = rabbi(*shlex.split(result.stderr.split("To repeat it: rabbi")[1]), status=1)
    assert "ZeroDivisionError" in again.stderr


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 0", r"'accept', chosen for a request of type '\d' in period \d+, doesn't fit"),
        ("return 1", "it answered 1 to a request of type"),
        ("return -1", "it answered -1"),
        ("return False", "it answered False"),
        ("stock[0] = 99", "read-only"),
        ("raise SystemExit(0)", "SystemExit"),
    ],
)
def test_a_bad_answer_names_the_policy_and_the_request(tmp_path, body, cause):
    with pytest.raises(RunError, match=f"(?s)mine on test.*episode.*{cause}"):
        run(spec(policies=[user(tmp_path, body)]))


@pytest.mark.parametrize(
    ("keys", "header", "cause"),
    [
        ({"class": "mine.py:Mien"}, "", "did you mean 'Mine'"),
        ({"class": "nowhere.py:Mine"}, "", "can't be read"),
        ({"class": "nowhere:Mine"}, "", "can't find the module 'nowhere'"),
        ({"params": {"most": 1}}, "", "unexpected keyword argument 'most'"),
        ({}, "import not_installed", "No module named 'not_installed'"),
        ({}, "def (", "SyntaxError"),
    ],
)
def test_a_class_that_cannot_be_built_is_found_before_the_run(tmp_path, keys, header, cause):
    with pytest.raises(InputError, match=f"(?s)policies\\[0\\].*{cause}"):
        run(spec(policies=[user(tmp_path, "return None", header, **keys)]))


THREADED = """
import highspy

class Threaded:
    def __init__(self, problem, history, rng, threads):
        self.problem, self.history, self.threads = problem, history, threads

    def decide(self, period, type, stock):
        if period % 2:
            self.problem.solve(stock, self.history.remaining(period))
        model = highspy.Highs()
        model.silent()
        model.setOptionValue("threads", self.threads)
        model.addVar(0, 1)
        assert model.run() == highspy.HighsStatus.kOk
        return 0 if stock[0] else None
"""


@pytest.mark.parametrize("workers", [None, 1])
def test_a_class_may_run_highs_with_its_own_thread_count(tmp_path, workers):
    (tmp_path / "threaded.py").write_text(THREADED)
    own = [
        {"kind": "python", "class": "threaded.py:Threaded", "params": {"threads": n}}
        for n in (2, 3)
    ]
    rewards = run(spec(policies=[*own, "rabbi"], solver="highs"), workers=workers).regret.reward
    greedy, rabbi = run(spec(policies=["greedy", "rabbi"])).regret.reward
    assert rewards.tolist() == [greedy, greedy, rabbi]
