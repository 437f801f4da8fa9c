"""What many tests share: small specs, ways to run them, and an LP solver that isn't ours."""

import csv
import io
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog
from typer.testing import CliRunner

from rabbi_cli import load_spec
from rabbi_cli.cli.app import app
from rabbi_cli.model.requests import REJECT
from rabbi_cli.simulation.environment import simulate
from rabbi_cli.support.streams import jitter

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("RABBI_DATA", "unset"))
needs_data = pytest.mark.skipif(not os.environ.get("RABBI_DATA"), reason="RABBI_DATA isn't set")
needs_posix = pytest.mark.skipif(os.name != "posix", reason="it sends Unix signals")
COMMAND = [sys.executable, "-m", "rabbi_cli"]
SOLVERS = ["cbc", "highs", "auto"]

SECRETARY = {"kind": "secretary", "horizon": 24, "capacity": 9, "rewards": [10, 6, 2]}
PACKING = {
    "kind": "packing",
    "horizon": 24,
    "capacity": [6, 7],
    "rewards": [5, 5, 9],
    "uses": [[1, 0], [0, 2], [1, 1]],
}
MATCHING = {
    "kind": "matching",
    "horizon": 24,
    "capacity": [5, 4],
    "rewards": [[6, 6], [3, 0], [2, 8]],
}
ASSIGNMENT = MATCHING | {"kind": "assignment", "sizes": [[1, 0.5], [0.3, 1], [1.5, 2]]}
REUSABLE = MATCHING | {"capacity": [2, 1], "durations": [4, 2, 7]}
PROBING = {
    "kind": "probing",
    "horizon": 24,
    "capacity": 9,
    "probes": 7,
    "rewards": [[5, 7], [2, 10], [1, 20]],
    "chances": [[0.5, 0.5], [0.6, 0.4], [0.85, 0.15]],
}
PRICING = {
    "kind": "pricing",
    "horizon": 24,
    "capacity": [4, 5],
    "prices": [[2, 5, 9], [3, 4.5], [6, 8, 20]],
    "chances": [[0.9, 0.6, 0.2], [1, 0.5], [0.8, 0.5, 0.1]],
    "uses": [[1, 0], [0, 2], [1, 1]],
}
CHOICE = {
    "kind": "choice",
    "horizon": 24,
    "capacity": [4, 5],
    "products": ["saver", "flex", "late", "both"],
    "rewards": [4, 9, 6, 13],
    "uses": [[1, 0], [1, 0], [0, 2], [1, 1]],
    "weights": [[5, 1, 2, 0], [0, 3, 1, 2], [4, 0, 0, 1]],
    "no_purchase": [1, 2, 0],
    "shares": [[1, 0, 0], [0.2, 0.5, 0.3], [0, 0.5, 0.5]],
}
RESTOCKING = PACKING | {
    "capacity": [2, 0],
    "rewards": [6, -2, 0],
    "uses": [[1, 1], [-1, -2], [-1, 0.5]],
}
UNIFORM = {"uniform": [0, 1]}
GEOMETRIC = {"geometric": 4}
DRAWN_SECRETARY = SECRETARY | {"rewards": [{"uniform": [2, 12]}, 6, {"lognormal": [1, 0.5]}]}
DRAWN_MATCHING = MATCHING | {"rewards": [[{"normal": [6, 3]}, 6], [3, 0], [2, {"exponential": 8}]]}
ONLINE_LP = PACKING | {
    "capacity": [2, 3],
    "rewards": [{"uniform": [-1, 9]}, 5, {"values": [2, 9], "chances": [0.5, 0.5]}],
    "uses": [[{"uniform": [-0.5, 1]}] * 2, [0, {"exponential": 1}], [1, 1]],
}
HIDDEN = REUSABLE | {"durations": [GEOMETRIC, 2, {"uniform": [0, 9]}]}
POISSON = {"kind": "poisson", "rates": [[0.1, 0.3, 0.9], [0.8, 0.2, 0]]}
IID = {"kind": "iid", "probabilities": [0.3, 0.35, 0.25]}


def spec(problem=SECRETARY, policies="rabbi", **keys):
    """A spec of six episodes. Any key may be added or replaced."""
    defaults = {"name": "test", "episodes": 6, "solver": "auto", "arrivals": IID}
    return defaults | {"problem": problem, "policies": policies} | keys


def write_spec(folder, problem=SECRETARY, policies="rabbi", **keys):
    """Write `spec` to test.yaml, and return its path."""
    path = folder / "test.yaml"
    path.write_text(yaml.safe_dump(spec(problem, policies, **keys)), encoding="utf-8")
    return path


def log_arrivals(folder, episodes, **keys):
    """Write a log, and return its `arrivals` block.

    Each episode is a list of (period, type) or (period, type, reward).
    """
    rows = [("episode", "period", "type", "reward")]
    for number, requests in enumerate(episodes):
        label = f"e{number}"
        rows += [(label, *request) for request in requests]
        if not requests:
            rows.append((label,))
    with (folder / "log.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    return {"kind": "log", "path": str(folder / "log.csv"), **keys}


def busy_episodes(count, horizon=24, seed=0):
    """Episodes of three types, with several requests in every third period."""
    rng = np.random.default_rng(seed)
    periods_by_episode = []
    for _ in range(count):
        requests = rng.integers(12, 30)
        periods_by_episode.append(np.sort(3 * rng.integers(0, horizon // 3, requests)))
    episodes = []
    for periods in periods_by_episode:
        episodes.append([(int(period), int(rng.integers(3))) for period in periods])
    return episodes


def built(given):
    """The setting and the one policy of a spec."""
    (variant,) = load_spec(given).variants
    (entry,) = variant.entries.values()
    return next(iter(variant.settings.values())), entry.candidates[""]


def choices(setting, policy, episodes, traces=1, online=None):
    """Each episode's decisions, as the option's index or REJECT."""
    made = [[] for _ in episodes]
    with policy.running():
        started = policy.start(setting.context(episodes, policy.traces_used(traces)))
        for requests, _, outcome in simulate(setting.environment(episodes, online), started):
            for index, options, action in zip(
                requests.batch_index, requests.options, outcome.action, strict=True
            ):
                made[index].append(REJECT if action == REJECT else int(options[action]))
    return made


def steps_of(setting, policy, episode, traces=1):
    """An episode's requests, decisions and outcomes, with the scores of every request."""
    started = policy.start(setting.context([episode], traces, explain=True))
    return list(simulate(setting.environment([episode]), started))


def requests_of(setting, episode):
    """An episode's requests, each as (period, type)."""
    online = setting.online([episode])
    return list(zip(online.periods.tolist(), online.types.tolist(), strict=True))


def dense_history(setting, episode, traces):
    """h, [T, n], counted from the traces themselves."""
    horizon = setting.problem.horizon
    past = setting.history([episode], traces).traces(0)
    if not past:
        return setting.history_source.rates(horizon, range(horizon))
    counts = np.zeros((horizon, len(setting.problem.types)))
    for periods, types in past:
        np.add.at(counts, (periods, types), 1)
    return counts / len(past)


def dense_uses(problem):
    """[m, d] what each option uses of each resource."""
    uses = np.zeros((len(problem.reward), len(problem.capacity)))
    np.put_along_axis(uses, problem.resource_index, problem.amounts, axis=1)
    return uses


def tie_broken(problem, options, index):
    """The options' rewards as the LPs perturb them, so that a plan is unique."""
    return 1e6 * problem.reward[options] / problem.reward.max() * (1 + 1e-5 * jitter(index))


def plain_lp(problem, stock, demand, objective=None):
    """LP(S, Z) by SciPy: y, and the resources' duals."""
    if objective is None:
        objective = tie_broken(problem, np.arange(len(problem.reward)), problem.tie_keys)
    stock_rows = dense_uses(problem).T
    demand_rows = np.eye(len(problem.types))[problem.option_type].T
    answer = linprog(-objective, np.vstack([stock_rows, demand_rows]), np.append(stock, demand))
    return answer.x, -answer.ineqlin.marginals[: len(stock)]


def rabbi(*arguments, input=None, status=0):
    """Run a command in this process, and check its exit status."""
    result = CliRunner().invoke(app, list(map(str, arguments)), input, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def rabbi_process(*arguments, **options):
    """Run a command in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def rows_of(text):
    """The rows of CSV text, as dicts."""
    return list(csv.DictReader(io.StringIO(text)))


def tables(folder):
    """The bytes of a result folder's main tables."""
    names = ("episodes", "regret", "types", "stock")
    return [(folder / f"{name}.csv").read_bytes() for name in names]


def wait_until(condition, seconds=90):
    """Wait for another process or thread, and fail if it takes too long."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
