"""A run's results, in memory or in a folder, and the version of that format."""

import io
import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rabbi_cli.columns import EPISODE_COLUMNS, REGRET_COLUMNS
from rabbi_cli.errors import InputError
from rabbi_cli.files import read_text, replace_files
from rabbi_cli.text import unguard

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
#: In the order of writing: `run.json` vouches for the others.
FILES = ("episodes.csv", "regret.csv", "spec.yaml", "run.json")
_TEXT_COLUMNS = ("instance", "policy", "tuned")


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """`episodes` and `regret` are the two tables as DataFrames, and `run` is run.json."""

    files: dict[str, str]
    folder: Path | None = None

    def __repr__(self) -> str:
        return f"<Results {self.run['name']!r}: .episodes, .regret, .run>"

    @cached_property
    def run(self) -> dict[str, Any]:
        return json.loads(self.files["run.json"])

    @cached_property
    def episodes(self) -> "pd.DataFrame":
        labelled = ["episode"] if self.run["log"] else []
        return self._table("episodes.csv", EPISODE_COLUMNS, labelled)

    @cached_property
    def regret(self) -> "pd.DataFrame":
        return self._table("regret.csv", REGRET_COLUMNS, [])

    def save(self, folder: Path) -> None:
        replace_files({folder / name: self.files[name] for name in FILES})

    def _table(self, name: str, columns: tuple[str, ...], labelled: list[str]) -> "pd.DataFrame":
        import pandas as pd

        path = (self.folder or Path()) / name
        text_axes = [axis for axis, kind in self.run["sweep"].items() if kind == "text"]
        texts = [c for c in (*_TEXT_COLUMNS, *labelled) if c in columns]
        numbers = [column for column in columns if column not in texts]
        try:
            header = pd.read_csv(io.StringIO(self.files[name]), nrows=0).columns
            table = pd.read_csv(
                io.StringIO(self.files[name]),
                header=0,
                names=[unguard(column) for column in header],
                dtype=dict.fromkeys(texts + text_axes, str),
                keep_default_na=False,
                na_values={column: [""] for column in numbers},
            )
            if missing := [c for c in (*columns, *self.run["sweep"]) if c not in table]:
                raise ValueError(f"it has no column {missing[0]!r}")
            for column in numbers:
                table[column] = pd.to_numeric(table[column])
        except ValueError as error:
            raise InputError(f"{path}: the table is damaged: {error}") from None
        for column in texts + text_axes:
            table[column] = table[column].map({t: unguard(t) for t in table[column].unique()})
        return table


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder of this release or any earlier one."""
    folder = Path(folder)
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder}: not a result folder: it has no run.json")
    read_run(folder)
    return Results({name: read_text(folder / name, 2**34) for name in FILES}, folder)


def read_run(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    try:
        run = json.loads(read_text(path, 2**30))
        if run["format"] > FORMAT:
            raise InputError(f"{path}: format {run['format']} needs a newer release of rabbi")
        for key in ("name", "complete", "confidence", "log", "sweep", "cells", "skips", "policies"):
            run[key]
    except (json.JSONDecodeError, RecursionError, KeyError, TypeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: damaged, or not written by rabbi: {cause}") from None
    return run


def find_result_folders(path: Path) -> list[Path]:
    """The folder itself, or each one below it."""
    if (path / "run.json").is_file():
        return [path]
    if not path.is_dir():
        raise InputError(f"{path}: there is no such folder")
    runs = (run for run in path.rglob("run.json") if (run.parent / "regret.csv").is_file())
    if not (folders := sorted(run.parent for run in runs)):
        raise InputError(f"{path}: no result folder here or below; `rabbi run` makes one")
    return folders
