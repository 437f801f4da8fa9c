"""Real processes and real signals."""

import os
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from rabbi_cli import RunError, load_results, load_spec, run
from rabbi_cli.runner.executors import cluster_worker
from rabbi_cli.runner.executors.processes import ProcessExecutor
from rabbi_cli.solvers.cbc import cbc_path
from tests.helpers import (
    COMMAND,
    DRAWN_SECRETARY,
    POISSON,
    needs_posix,
    rabbi,
    rabbi_process,
    spec,
    tables,
    wait_until,
    write_spec,
)

pytestmark = needs_posix

#: At the largest scale it says that it has started, and waits until a file `go` is there.
WAITER = """
import os, time
from pathlib import Path

class Waiter:
    def __init__(self, problem, history, rng, folder):
        if problem.horizon == 24:
            return
        Path(folder, f"started-{os.getpid()}").touch()
        while not Path(folder, "go").exists():
            time.sleep(0.02)

    def decide(self, period, type, stock):
        return 0 if stock[0] and type == 0 else None
"""


@pytest.fixture
def waiting_spec(tmp_path):
    (tmp_path / "waiter.py").write_text(WAITER)
    waiter = {"kind": "python", "class": "waiter.py:Waiter", "params": {"folder": str(tmp_path)}}
    policies = ["rabbi", waiter | {"label": "waiter"}]
    return write_spec(tmp_path, policies=policies, scaling=[1, 2], solver="highs")


@pytest.fixture
def start():
    """Starts commands, and ends those that a failed test leaves."""
    started = []

    def allow_interrupts():
        # A shell's background job ignores SIGINT, and its children inherit that.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def start(*command):
        options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        options["preexec_fn"] = allow_interrupts
        started.append(psutil.Popen(list(map(str, command)), start_new_session=True, **options))
        return started[-1]

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def waiting_worker():
    wait_until(lambda: list(Path().glob("started-*")))
    return psutil.Process(int(next(Path().glob("started-*")).name.split("-")[1]))


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def kept():
    return {
        path: path.stat().st_mtime_ns for path in Path("results/test/.rabbi/tasks").glob("*.npz")
    }


@pytest.mark.parametrize("how", ["Ctrl-C", "kill -9"])
def test_a_stopped_run_leaves_no_process_and_goes_on_to_the_same_bytes(
    tmp_path, waiting_spec, start, how
):
    process = start(*COMMAND, "run", waiting_spec, "--workers", 2)
    waiting_worker()
    # Two fluid bounds, and the six episodes of two hindsights and of RABBI's two cells.
    wait_until(lambda: sum(len(np.load(path)["seconds"]) for path in kept()) == 2 + 4 * 6)
    family, before = process.children(), kept()
    workers = [child for child in family if "resource_tracker" not in str(child.cmdline())]
    assert len(workers) == 2 and all(w.environ()["OMP_NUM_THREADS"] == "1" for w in workers)
    if how == "Ctrl-C":
        os.killpg(process.pid, signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == ("Interrupted.\n", 130)
        assert all(map(gone, workers)) and len(load_results("results/test").regret) >= 2
    else:
        process.kill()
        wait_until(lambda: all(map(gone, family)))
    assert "not complete" in rabbi("report", "results").stdout

    Path("go").touch()
    assert rabbi_process("run", waiting_spec).returncode == 0
    run(waiting_spec, out="unbroken")
    assert before.items() <= kept().items()
    assert tables(tmp_path / "results/test") == tables(tmp_path / "unbroken/test")


def test_a_terminated_command_leaks_nothing(waiting_spec, start):
    process = start(*COMMAND, "run", waiting_spec, "--workers", 1)
    worker = waiting_worker()
    process.terminate()
    assert (process.communicate(timeout=30)[1], process.returncode) == ("", 143)
    assert gone(worker)


def test_a_script_whose_process_group_is_terminated_leaks_nothing(waiting_spec, start):
    script = f"import rabbi_cli; rabbi_cli.run({str(waiting_spec)!r}, workers=1)"
    process = start(sys.executable, "-c", script)
    waiting_worker()
    os.killpg(process.pid, signal.SIGTERM)
    assert (process.communicate(timeout=30)[1], process.returncode) == ("", 143)


def test_ctrl_c_in_the_middle_of_cbc_leaves_no_file_or_process(tmp_path, start, monkeypatch):
    (scratch := tmp_path / "temp").mkdir()
    real = cbc_path()
    # The first call is the trial solve. The second never ends.
    script = f"[ -e {tmp_path}/tried ] && touch {tmp_path}/started-$$ && exec sleep 200\n"
    (tmp_path / "cbc").write_text(f'#!/bin/sh\n{script}touch {tmp_path}/tried\nexec {real} "$@"')
    (tmp_path / "cbc").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("TMPDIR", str(scratch))
    process = start(*COMMAND, "run", write_spec(tmp_path, solver="cbc"), "--workers", 1)
    cbc = waiting_worker()
    assert list(scratch.iterdir())
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130 and not list(scratch.iterdir())
    wait_until(lambda: gone(cbc))


def test_ctrl_c_while_a_worker_starts_shows_no_traceback(waiting_spec, start):
    process = start(*COMMAND, "run", waiting_spec, "--workers", 1)
    wait_until(lambda: any("popen_loky" in str(child.cmdline()) for child in process.children()))
    os.killpg(process.pid, signal.SIGINT)
    assert (process.communicate(timeout=30)[1], process.returncode) == ("Interrupted.\n", 130)


def test_a_dead_worker_is_an_error_that_names_its_cell(waiting_spec, start):
    process = start(*COMMAND, "run", waiting_spec, "--workers", 1)
    waiting_worker().kill()
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and not load_results("results/test").run["complete"]
    assert (
        "waiter on test, k=2, K=1, episodes 0 to 5" in message and "worker process died" in message
    )


def test_a_script_without_a_main_guard_may_ask_for_workers(tmp_path):
    script = f"from rabbi_cli import run\nprint(run({spec()!r}, workers=2).regret.reward[0])"
    (tmp_path / "script.py").write_text(script)
    printed = subprocess.check_output([sys.executable, "script.py"], text=True, timeout=120)
    assert printed == f"{run(spec()).regret.reward[0]}\n"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def start_cluster(start, workers):
    """A scheduler and its workers, on loopback. Returns the scheduler's address."""
    pytest.importorskip("distributed")
    dask, address = [sys.executable, "-m", "dask"], f"tcp://127.0.0.1:{free_port()}"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start(*dask, "scheduler", "--host", address, *quiet)
    for number in range(workers):
        own = ["--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", "--name", f"node-{number}"]
        start(*dask, "worker", address, *own, *quiet)
    wait_until(
        lambda: any(f":{c.laddr.port}" in address for c in psutil.net_connections() if c.laddr)
    )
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
    (path := tmp_path / "site" / file).parent.mkdir(parents=True)
    path.write_text(content)
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
        address = start_cluster(start, workers=1)
    result = rabbi_process("run", write_spec(tmp_path), "--scheduler", address)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "Dask worker tcp://127.0.0.1" in result.stderr and "node-0" in result.stderr
    assert cause in result.stderr


def test_a_dask_worker_on_another_python_is_named_and_is_sent_no_bytecode(start, monkeypatch):
    address = start_cluster(start, workers=1)
    from distributed import Client

    submitted, submit = [], Client.submit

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
    worker = waiting_worker()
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
        "file": {
            "arrivals": {"kind": "python", "function": "study.py:sample", "params": {"rate": 1}}
        },
        "poisson": {"arrivals": POISSON},
        "permutation": {"arrivals": {"kind": "permutation", "counts": [9, 8, 5]}},
    }
    keys = {
        "generate": {"function": "study.py:make", "count": 2},
        "sweep": {"generate.params.units": [4, 9], "model": models},
    }
    path = write_spec(tmp_path, DRAWN_SECRETARY, scaling=2, traces=[1, 2], episodes=3, **keys)
    run(path, out="inline")
    run(path, out="workers", workers=2)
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
    assert "no Dask scheduler answers" in result.stderr and "Traceback" not in result.stderr


class Changing:
    """A task that tells what it held when it was pickled."""

    value = "as submitted"

    def __reduce__(self):
        return int, (self.value,)


def test_a_task_is_pickled_before_the_caller_goes_on_and_may_fail_to_load():
    executor = ProcessExecutor(1)
    try:
        executor.submit(task := Changing())
        task.value = "changed"
        _, failure = executor.wait()
    finally:
        executor.close()
    assert "couldn't load the task" in failure.cause and "as submitted" in failure.cause
