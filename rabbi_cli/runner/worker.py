"""The main loop of a worker process: tasks come on standard input, and answers go out."""

import gc
import os
import pickle
import sys
import threading
from contextlib import suppress
from queue import SimpleQueue
from typing import BinaryIO


def serve() -> None:
    gc.set_threshold(50_000)
    # The pipes are ours alone. What a user's policy prints goes to standard error.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tasks: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_receive, args=[incoming, tasks], daemon=True).start()

    from rabbi_cli.runner.tasks import execute

    if tasks.empty():
        # The parent is still reading its spec, so there is time to spare.
        from rabbi_cli.support.compiled import wake_up

        wake_up()
    while True:
        answer = execute(pickle.loads(tasks.get()))
        sys.stdout.flush()
        with suppress(OSError):
            pickle.dump(answer, outgoing)
            outgoing.flush()


def _receive(incoming: BinaryIO, tasks: "SimpleQueue[bytes]") -> None:
    """The pipe closes when the parent dies, even by `kill -9`. Then stop, mid-task or not."""
    try:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(incoming))
        from rabbi_cli.support.processes import stop_children

        stop_children(os.getpid())
    finally:
        os._exit(1)
