"""Runs on a real Dask cluster, which listens on loopback."""

import os
import pickle
import socket
import sys
from pathlib import Path

import psutil
import pytest

from rabbi_cli import RunError, load_spec, run
from rabbi_cli.runner.executors import cluster_worker
from tests.helpers import (
    COMMAND,
    DRAWN_SECRETARY,
    POISSON,
    needs_posix,
    rabbi,
    spec,
    tables,
    wait_until,
    write_spec,
)
from tests.runner.waiting import WAITER, waiting_process

pytestmark = needs_posix


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_in_use(port):
    return any(link.laddr.port == port for link in psutil.net_connections() if link.laddr)


def start_cluster(start, workers):
    """Start a scheduler and its workers, and return the scheduler's address."""
    pytest.importorskip("distributed")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    dask = [sys.executable, "-m", "dask"]
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start(*dask, "scheduler", "--host", address, *quiet)
    for number in range(workers):
        own = ["--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", "--name", f"node-{number}"]
        start(*dask, "worker", address, *own, *quiet)
    wait_until(lambda: is_in_use(port))
    return address


@pytest.mark.parametrize(
    ("file", "content", "cause"),
    [
        ("rabbi_cli.py", "raise ModuleNotFoundError('no rabbi here')", "no rabbi here"),
        ("highspy-0.1.dist-info/METADATA", "Name: highspy\nVersion: 0.1", "highspy 0.1 instead of"),
    ],
    ids=["missing", "other version"],
)
def test_a_dask_worker_that_differs_is_named(tmp_path, start, monkeypatch, file, content, cause):
    path = tmp_path / "site" / file
    path.parent.mkdir(parents=True)
    path.write_text(content)
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
        address = start_cluster(start, workers=1)
    result = rabbi("run", write_spec(tmp_path), "--scheduler", address, status=1)
    assert "Traceback" not in result.stderr
    assert "Dask worker tcp://127.0.0.1" in result.stderr
    assert "node-0" in result.stderr
    assert cause in result.stderr


def test_a_dask_worker_on_another_python_is_named_and_is_sent_no_bytecode(start, monkeypatch):
    address = start_cluster(start, workers=1)
    from distributed import Client

    submitted = []
    submit = Client.submit

    def record(client, *call, **options):
        submitted.append(call)
        return submit(client, *call, **options)

    monkeypatch.setattr(Client, "submit", record)
    monkeypatch.setattr(cluster_worker, "python_version", lambda: "3.0")
    with pytest.raises(RunError, match=r"node-0\) has Python 3\.\d+ instead of 3\.0"):
        run(spec(), scheduler=address)
    # Unlike cloudpickle, this refuses any function that would have to travel as bytecode.
    pickle.dumps(submitted)


def test_dask_gives_the_same_bytes_without_a_shared_disk_and_with_a_worker_killed(
    tmp_path, waiting_spec, start
):
    address = start_cluster(start, workers=2)
    process = start(*COMMAND, "run", waiting_spec, "--scheduler", address)
    worker = waiting_process()
    Path("waiter.py").unlink()
    worker.kill()
    Path("go").touch()
    assert process.wait(120) == 0, process.communicate()[1]
    Path("waiter.py").write_text(WAITER)
    run(waiting_spec, out="here")
    assert tables(tmp_path / "results/test") == tables(tmp_path / "here/test")

    # The worker that is left reads its data again for each run.
    data = tmp_path / "action.txt"
    reading = f"ACTION = int(open({str(data)!r}).read())\ndef act(seen, mask): return ACTION"
    Path("agent.py").write_text(reading)
    given = spec(policies={"kind": "agent", "function": "agent.py:act"}, episodes=1)
    for action, served in ((0, 0), (1, 9)):
        data.write_text(str(action))
        assert run(given, scheduler=address).episodes.served.tolist() == [served]


STUDY = """
def make(rng, units):
    stays = {"kind": "python", "function": sample, "params": {"rate": rng.uniform(1, 2)}}
    return {"problem": {"capacity": units + int(rng.integers(3))}, "arrivals": stays}

def sample(rng, horizon, rate):
    count = rng.poisson(rate * horizon)
    return {"period": rng.integers(horizon, size=count), "type": 0, "reward": rng.random(count)}
"""


def test_functions_and_new_models_give_the_same_bytes_however_they_are_run(tmp_path, start):
    Path("study.py").write_text(STUDY)
    models = {
        "generated": {},
        "more units": {"generate.params.units": 5},
        "file": {
            "arrivals": {"kind": "python", "function": "study.py:sample", "params": {"rate": 1}}
        },
        "poisson": {"arrivals": POISSON},
        "permutation": {"arrivals": {"kind": "permutation", "counts": [3, 3, 1]}},
    }
    keys = {
        "generate": {"function": "study.py:make", "count": 2, "params": {"units": 2}},
        "sweep": {"model": models},
    }
    problem = DRAWN_SECRETARY | {"horizon": 8}
    path = write_spec(tmp_path, problem, scaling=2, traces=[1, 2], episodes=3, **keys)
    run(path, out="inline")
    run(path, out="workers", workers=1)
    run(load_spec(path, ["episodes=1", "traces=2"]), out="resumed")
    run(path, out="resumed")
    address = start_cluster(start, workers=1)
    loaded = load_spec(path)
    Path("study.py").rename("away")
    run(loaded, out="dask", scheduler=address)
    Path("away").rename("study.py")
    run("inline/test/spec.yaml", out="saved")
    for way in ("workers", "resumed", "dask", "saved"):
        assert tables(tmp_path / way / "test") == tables(tmp_path / "inline/test"), way


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("rabbi_cli.runner.executors.cluster._CONNECT_SECONDS", 0.2)
    address = f"tcp://127.0.0.1:{free_port()}"
    result = rabbi("run", write_spec(tmp_path), "--scheduler", address, status=2)
    assert "no Dask scheduler answers" in result.stderr
    assert "Traceback" not in result.stderr
