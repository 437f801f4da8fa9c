"""A run's results, in memory or in a folder, and the version of that format."""

import io
import json
import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rabbi_cli.support.columns import CELL_COLUMNS, EPISODE_COLUMNS, REGRET_COLUMNS
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.files import read_text, replace_files
from rabbi_cli.support.formatting import assignments, counted, unescape_formula

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
#: In the order of writing: `run.json` vouches for the others.
FILES = ("episodes.csv", "regret.csv", "spec.yaml", "run.json")
_TEXT_COLUMNS = ("instance", "policy", "tuned")
_RUN_KEYS = (
    *("name", "description", "complete", "planned_cells", "versions", "solver", "benchmark"),
    *("confidence", "baseline", "policies", "log", "sweep", "cells", "skips"),
)
_MAX_TABLE, _MAX_RUN = 2**34, 2**30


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

        path, content = (self.folder or Path()) / name, self.files[name].encode()
        text_axes = [axis for axis, kind in self.run["sweep"].items() if kind == "text"]
        texts = [c for c in (*_TEXT_COLUMNS, *labelled) if c in columns]
        numbers = [column for column in columns if column not in texts]
        try:
            header = pd.read_csv(io.BytesIO(content), nrows=0).columns
            table = pd.read_csv(
                io.BytesIO(content),
                header=0,
                names=[unescape_formula(column) for column in header],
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
            table[column] = table[column].map(
                {t: unescape_formula(t) for t in table[column].unique()}
            )
        return table


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder of this release or any earlier one."""
    folder = Path(folder)
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder}: not a result folder: it has no run.json")
    read_run(folder)
    results = Results({name: read_text(folder / name, _MAX_TABLE) for name in FILES}, folder)
    _check_rows(results, folder)
    return results


def _check_rows(results: Results, folder: Path) -> None:
    """Refuse tables that were cut short, or that come from another run than run.json."""

    def mismatch(name: str, cause: str) -> InputError:
        return InputError(
            f"{folder / name}: the rows don't match run.json: {cause}. "
            "Run the spec again to write the tables anew."
        )

    for name in ("regret.csv", "episodes.csv"):
        if not results.files[name].endswith(("\n", "\r")):
            raise mismatch(name, "its last line is cut short")
    cells, regret = results.run["cells"], results.regret
    if Counter(regret["policy"]) != Counter(cell["policy"] for cell in cells):
        found = f"it has {counted(len(regret), 'row')} for {counted(len(cells), 'cell')}"
        raise mismatch("regret.csv", found if len(regret) != len(cells) else "the policies differ")
    keys = [*CELL_COLUMNS, *results.run["sweep"]]
    wanted = regret.groupby(keys, dropna=False)["episodes"].sum().to_dict()
    present = results.episodes.groupby(keys, dropna=False).size().to_dict()
    for key in wanted | present:
        if (count := present.get(key, 0)) != wanted.get(key, 0):
            cell = assignments(dict(zip(keys, key, strict=True)))
            cause = f"it has {counted(count, 'row')} instead of {wanted.get(key, 0):,} for {cell}"
            raise mismatch("episodes.csv", cause)


def read_run(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    try:
        run = json.loads(read_text(path, _MAX_RUN))
        if run["format"] > FORMAT:
            raise InputError(f"{path}: format {run['format']} needs a newer release of rabbi")
        for key in _RUN_KEYS:
            run[key]
        for cell in run["cells"]:
            cell["instance"], cell["policy"], [cell["sweep"][axis] for axis in run["sweep"]]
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
