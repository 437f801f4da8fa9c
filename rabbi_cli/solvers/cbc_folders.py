"""Temporary folders for CBC's files. Each name has a process id, so that orphans can be found."""

import os
import shutil
import tempfile
from pathlib import Path

from rabbi_cli.support.processes import is_alive

_PREFIX = "rabbi-cbc-"


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix=f"{_PREFIX}{os.getpid()}-")


def clear_scratch() -> None:
    """Remove the folders of processes that were killed in the middle of a call."""
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*-*"):
        owner = folder.name.removeprefix(_PREFIX).split("-")[0]
        if owner.isdecimal() and not is_alive(int(owner)):
            shutil.rmtree(folder, ignore_errors=True)
