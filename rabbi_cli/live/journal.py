"""A file of JSON lines: a header, then each decision, on disk before it is answered."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rabbi_cli.experiment.load import Spec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import natural
from rabbi_cli.support.files import sync_to_disk
from rabbi_cli.support.formatting import format_number

FORMAT = 1
_OPENING = b'{"rabbi_journal":'
#: The keys of a spec that bear on a live decision, beside the policy.
_DECIDING_KEYS = ("problem", "arrivals", "history", "instances", "sweep", "import")


def journal_header(spec: Spec, cell: Cell) -> dict[str, Any]:
    """What a journal is for. It comes from the spec's text and files, so no release changes it."""
    entry = spec.document.get("policies")
    entries = entry if isinstance(entry, list) else [entry]
    policy = entries[list(cell.variant.entries).index(cell.entry.label)]
    policy = {"kind": policy} if isinstance(policy, str) else policy
    deciding = [_portable(spec.document.get(key)) for key in _DECIDING_KEYS]
    parts = [*deciding, _portable(policy), cell.setting.seed, sorted(spec.inputs.values())]
    instance = cell.variant.instance if len(spec.variants) > 1 else None
    text = json.dumps([*parts, instance, cell.setting.scale], sort_keys=True, default=repr)
    return {
        "rabbi_journal": True,
        "format": FORMAT,
        "spec": hashlib.sha256(text.encode()).hexdigest(),
        "policy": cell.entry.full_label,
        "traces": format_number(cell.traces),
    }


def _portable(node: Any) -> Any:
    """Without the places of files, which may move, and with one way to write each number."""
    if isinstance(node, dict):
        return {
            str(key): _portable(value)
            for key, value in node.items()
            if not ("kind" in node and key in ("path", "class"))
        }
    if isinstance(node, list):
        return [_portable(item) for item in node]
    return float(value) if type(value := natural(node)) is int else value


class Journal:
    """Held by one process at a time. The lock goes with the process, however it ends."""

    def __init__(self, path: Path, header: dict[str, Any], enter: Callable[[Any], None]) -> None:
        """`enter` is given each record that the file holds."""
        self.path = path
        real = path.resolve()
        self._lock = FileLock(real.with_name(f".{real.name}.lock"), thread_local=False)
        if path.is_dir():
            raise InputError(f"{path}: a journal is a file, and this is a folder")
        try:
            self._lock.acquire(timeout=0)
            self._file = path.open("a+b", buffering=0)
        except Timeout:
            raise InputError(f"{path}: another process is using this journal") from None
        except OSError as error:
            self._lock.release()
            raise InputError(f"{path}: can't be opened: {error.strerror}") from None
        try:
            self._recover(header, enter)
        except BaseException:
            self.close()
            raise

    def append(self, record: dict[str, Any]) -> None:
        line, size = json.dumps(record).encode() + b"\n", self._file.seek(0, os.SEEK_END)
        try:
            while line:
                line = line[self._file.write(line) :]
            sync_to_disk(self._file.fileno())
        except BaseException as error:
            self._file.truncate(size)
            if isinstance(error, OSError):
                error.filename = str(self.path)
            raise

    def close(self) -> None:
        self._file.close()
        self._lock.release()

    def _recover(self, header: dict[str, Any], enter: Callable[[Any], None]) -> None:
        """A last line without its end was never answered, and is cut off."""
        self._file.seek(0)
        *lines, torn = self._file.readall().split(b"\n")
        if not (lines[0] if lines else torn + _OPENING[len(torn) :]).startswith(_OPENING):
            raise InputError(f"{self.path}:1: not a rabbi journal")
        for number, line in enumerate(lines, 1):
            try:
                record = json.loads(line)
                if number > 1:
                    enter(record)
            except (KeyError, TypeError, ValueError, RecursionError):
                raise InputError(f"{self.path}:{number}: the journal is damaged here") from None
            if number == 1:
                self._check(record, header)
        self._file.truncate(sum(len(line) + 1 for line in lines))
        if not lines:
            self.append(header)
            _sync_folder(self.path.resolve().parent)

    def _check(self, found: dict[str, Any], header: dict[str, Any]) -> None:
        if found.get("format") != FORMAT:
            raise InputError(f"{self.path}: format {found.get('format')} needs a newer rabbi")
        for key in ("policy", "traces"):
            if _without_params(found.get(key)) != _without_params(header[key]):
                cause = f"the journal is for --{key} {found.get(key)!r}, not {header[key]!r}"
                raise InputError(f"{self.path}: {cause}")
        if found.get("spec") != header["spec"]:
            raise InputError(
                f"{self.path}: the journal is for another spec: the problem, its data, the seed or "
                "the policy's parameters differ"
            )


def _without_params(label: object) -> str:
    """The spec's hash covers a class's `params`, which releases write differently in a label."""
    return str(label).partition(", params={")[0]


def _sync_folder(folder: Path) -> None:
    """Make a new file's name last. Windows can't open a folder, and doesn't need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync_to_disk(descriptor)
        finally:
            os.close(descriptor)
