"""Worker processes and the command, under real signals."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from multiprocessing import connection
from pathlib import Path

import numpy as np
import psutil
import pytest

from rabbi_cli import RunError, load_results, run
from rabbi_cli.runner.executors import processes
from rabbi_cli.runner.executors.processes import ProcessExecutor
from rabbi_cli.solvers.cbc import cbc_path
from tests.helpers import (
    COMMAND,
    needs_posix,
    rabbi,
    spec,
    tables,
    wait_until,
    write_spec,
)
from tests.runner.waiting import waiting_process

pytestmark = needs_posix


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def ending(process):
    """Wait for a command. Return its exit status, and what it printed to standard error."""
    _, messages = process.communicate(timeout=60)
    return process.returncode, messages


def stored_tasks():
    """Return the time at which each task's file was written."""
    files = Path("results/test/.rabbi/tasks").glob("*.npz")
    return {path: path.stat().st_mtime_ns for path in files}


def stored_episodes():
    return sum(len(np.load(path)["seconds"]) for path in stored_tasks())


@pytest.fixture
def half_done(waiting_spec, start):
    """A command on two workers, which has done all that it can without the waiting policy."""
    process = start(*COMMAND, "run", waiting_spec, "--workers", 2)
    waiting_process()
    # Two fluid bounds, and the six episodes of two hindsights and of RABBI's two cells.
    wait_until(lambda: stored_episodes() == 2 + 4 * 6)
    return process


def check_resuming(path, stored_before):
    """A stopped run is reported as such, and goes on to the tables of an unbroken one."""
    assert "not complete" in rabbi("report", "results").stdout
    Path("go").touch()
    run(path, out="results")
    run(path, out="unbroken")
    assert stored_before.items() <= stored_tasks().items()
    assert tables(Path("results/test")) == tables(Path("unbroken/test"))


@pytest.mark.usefixtures("rough_figures")
def test_ctrl_c_leaves_no_worker_and_the_run_goes_on_to_the_same_bytes(waiting_spec, half_done):
    workers = [child for child in half_done.children() if "popen_loky" in str(child.cmdline())]
    assert [worker.environ()["OMP_NUM_THREADS"] for worker in workers] == ["1", "1"]
    stored = stored_tasks()

    os.killpg(half_done.pid, signal.SIGINT)
    assert ending(half_done) == (130, "Interrupted.\n")
    assert all(map(gone, workers))
    assert len(load_results("results/test").regret) >= 2
    check_resuming(waiting_spec, stored)


@pytest.mark.usefixtures("no_figures")
def test_a_killed_run_leaves_no_process_and_goes_on_to_the_same_bytes(waiting_spec, half_done):
    children = half_done.children()
    stored = stored_tasks()

    half_done.kill()
    wait_until(lambda: all(map(gone, children)))
    check_resuming(waiting_spec, stored)


def test_a_terminated_command_leaks_nothing(waiting_spec, start):
    process = start(*COMMAND, "run", waiting_spec, "--workers", 1)
    worker = waiting_process()
    process.terminate()
    assert ending(process) == (143, "")
    assert gone(worker)


def test_a_script_whose_process_group_is_terminated_leaks_nothing(waiting_spec, start):
    script = f"import rabbi_cli; rabbi_cli.run({str(waiting_spec)!r}, workers=1)"
    process = start(sys.executable, "-c", script)
    waiting_process()
    os.killpg(process.pid, signal.SIGTERM)
    assert ending(process) == (143, "")


def test_ctrl_c_in_the_middle_of_cbc_leaves_no_file_or_process(tmp_path, start, monkeypatch):
    scratch = tmp_path / "temp"
    scratch.mkdir()
    real = cbc_path()
    # The first call is the trial solve. The second never ends.
    script = f"[ -e {tmp_path}/tried ] && touch {tmp_path}/started-$$ && exec sleep 200\n"
    (tmp_path / "cbc").write_text(f'#!/bin/sh\n{script}touch {tmp_path}/tried\nexec {real} "$@"')
    (tmp_path / "cbc").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("TMPDIR", str(scratch))
    process = start(*COMMAND, "run", write_spec(tmp_path, solver="cbc"), "--workers", 1)
    cbc = waiting_process()
    assert list(scratch.iterdir())
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130
    assert not list(scratch.iterdir())
    wait_until(lambda: gone(cbc))


def test_ctrl_c_while_a_worker_starts_shows_no_traceback(waiting_spec, start):
    process = start(*COMMAND, "run", waiting_spec, "--workers", 1)
    wait_until(lambda: any("popen_loky" in str(child.cmdline()) for child in process.children()))
    os.killpg(process.pid, signal.SIGINT)
    assert ending(process) == (130, "Interrupted.\n")


def test_a_dead_worker_is_an_error_that_names_its_cell(waiting_spec, start):
    process = start(*COMMAND, "run", waiting_spec, "--workers", 1)
    waiting_process().kill()
    status, message = ending(process)
    assert status == 1
    assert "waiter on test, k=2, K=1, episodes 0 to 5" in message
    assert "its worker process died (SIGKILL(-9))" in message
    assert not load_results("results/test").run["complete"]


def test_a_script_without_a_main_guard_may_ask_for_workers(tmp_path):
    given = spec(policies="greedy", solver="highs")
    script = f"from rabbi_cli import run\nprint(run({given!r}, workers=1).regret.reward[0])"
    (tmp_path / "script.py").write_text(script)
    printed = subprocess.check_output([sys.executable, "script.py"], text=True, timeout=120)
    assert printed == f"{run(given).regret.reward[0]}\n"


class Changing:
    """A task that tells what it held when it was pickled."""

    value = "as submitted"

    def __reduce__(self):
        return int, (self.value,)


def test_a_task_is_pickled_before_the_caller_goes_on_and_may_fail_to_load():
    task = Changing()
    with closing(ProcessExecutor(1)) as executor:
        executor.submit(task)
        task.value = "changed"
        _, failure = executor.wait()
    assert "couldn't load the task" in failure.cause
    assert "as submitted" in failure.cause


class Exiting:
    """A task that ends its worker, and leaves a copy of it that holds the pipe open for a while."""

    def __reduce__(self):
        return exec, ("import os, time\nif os.fork() == 0: time.sleep(3)\nos._exit(3)",)


def test_a_worker_that_exits_is_noticed_and_replaced():
    with closing(ProcessExecutor(1)) as executor:
        executor.submit(Exiting())
        _, death = executor.wait()
        executor.submit(Changing())
        _, next_result = executor.wait()
    assert "died (EXIT(3))" in death.cause
    assert "couldn't load the task" in next_result.cause


def test_an_error_that_is_no_exception_is_not_taken_for_a_death():
    class Panicking:
        def __init__(self, problem, history, rng):
            sys.stdout.close()
            raise BaseException("a panic")

        def decide(self, period, type, stock):
            return None

    given = spec(policies={"kind": "python", "class": Panicking}, solver="highs")
    with pytest.raises(RunError, match=r"BaseException: a panic$"):
        run(given, workers=1)


def test_a_second_ctrl_c_spares_no_worker(monkeypatch):
    stop_process_tree = processes.stop_process_tree
    stopped = []

    def stop_and_interrupt_once(pid):
        stop_process_tree(pid)
        stopped.append(pid)
        if len(stopped) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(processes, "stop_process_tree", stop_and_interrupt_once)
    with pytest.raises(KeyboardInterrupt), closing(ProcessExecutor(2)) as executor:
        executor.submit(Changing())
        executor.submit(Changing())
    assert len(set(stopped)) == 2


class Sleeping:
    """A task that holds its worker."""

    def __reduce__(self):
        return time.sleep, (200,)


def test_there_may_be_more_workers_than_windows_can_wait_for(monkeypatch):
    wait = connection.wait

    def wait_for_one(pipes, timeout):
        assert len(pipes) == 1
        return wait(pipes, timeout)

    monkeypatch.setattr(connection, "wait", wait_for_one)
    monkeypatch.setattr(processes, "_MAX_WAITED_PIPES", 1)
    second = Changing()
    with closing(ProcessExecutor(2)) as executor:
        executor.submit(Sleeping())
        executor.submit(second)
        task, _ = executor.wait()
    assert task is second


def test_a_worker_is_set_up_before_it_imports_any_numerical_library():
    code = "import sys, rabbi_cli.runner.executors.process_worker; print(*sys.modules)"
    assert "numpy" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
