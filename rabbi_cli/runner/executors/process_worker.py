"""What a worker process does: it reads tasks from a pipe, and sends their results back."""

import enum
import faulthandler
import logging
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from rabbi_cli.support.errors import Failure
from rabbi_cli.support.log import COMPILING_LOGGER
from rabbi_cli.support.processes import is_alive, prepare_process, stop_children
from rabbi_cli.user_code.errors import user_traceback

if TYPE_CHECKING:
    from rabbi_cli.runner.tasks import Task, TaskResult

#: How often a worker checks that its parent is alive.
_POLL_SECONDS = 0.2
#: The descriptors of the standard streams.
_STDIN, _STDOUT, _STDERR = range(3)


class Message(enum.Enum):
    """What a worker may send apart from results."""

    #: It has started, and waits for its first task.
    READY = enum.auto()
    #: It is compiling a kernel. Only the parent tells the user, so that this is said once.
    COMPILING = enum.auto()


def serve(pipe: Connection, parent: int, users_safe_path: str) -> None:
    """Run tasks until the parent ends this process."""
    # The parent handles Ctrl-C.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    # Programs that a policy starts get the user's own value.
    os.environ["PYTHONSAFEPATH"] = users_safe_path
    _redirect_streams()
    _forward_compiling_notice(pipe)
    # A crash in a user's library shows where it happened.
    faulthandler.enable()
    prepare_process()
    # This slow import comes last, since on Windows nothing blocks Ctrl-C until it is ignored.
    from rabbi_cli.runner.tasks import execute

    # The pipe breaks only if the parent has died.
    with suppress(EOFError, OSError):
        pipe.send(Message.READY)
        while True:
            pipe.send(_result_of(pipe.recv_bytes(), execute))
    _exit_now()


def _result_of(pickled_task: bytes, execute: "Callable[[Task], TaskResult]") -> "TaskResult":
    try:
        task = pickle.loads(pickled_task)
    except Exception as error:
        return Failure(f"a worker process couldn't load the task: {error!r}")
    try:
        return execute(task)
    except BaseException as error:
        # Some errors aren't an `Exception`, such as the panic of a library written in Rust.
        return Failure(user_traceback(error))
    finally:
        # A user's code may have closed the stream.
        with suppress(OSError, ValueError):
            sys.stdout.flush()


def _redirect_streams() -> None:
    """Give a user's code no input, and send what it prints to standard error."""
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STDIN)
    os.dup2(_STDERR, _STDOUT)


def _forward_compiling_notice(pipe: Connection) -> None:
    def forward(record: logging.LogRecord) -> bool:
        pipe.send(Message.COMPILING)
        return False

    logging.getLogger(COMPILING_LOGGER).addFilter(forward)


def _exit_with(parent: int) -> None:
    """Exit when the parent has ended, even if it was killed."""
    while is_alive(parent):
        time.sleep(_POLL_SECONDS)
    _exit_now()


def _exit_now() -> None:
    """End this process and the programs that it has started, without waiting for any thread."""
    try:
        stop_children(os.getpid())
    finally:
        os._exit(1)
