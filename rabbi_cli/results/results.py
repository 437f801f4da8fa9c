"""A run's results in memory, and their overview in the terminal or in a notebook."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from rabbi_cli.results.csv_tables import to_csv
from rabbi_cli.results.folder import read_spec_yaml, read_tables, write_files
from rabbi_cli.results.precision_notes import precision_notes
from rabbi_cli.results.run_record import has_complete_run, read_run, run_text, upper_bound_notes
from rabbi_cli.results.study import study_of
from rabbi_cli.support.columns import DETAIL_TABLES
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import format_value, natural_key, readable, with_margin

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: An overview shows at most this many cells.
_MAX_OVERVIEW_ROWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """What `run` and `load_results` return. In a notebook it is displayed as a table.

    Attributes:
        run: The content of run.json: the methods, the versions, and the cells that were skipped.
        episodes: A DataFrame with a row for each cell and episode, as in episodes.csv.
        regret: A DataFrame with each cell's means and intervals, as in regret.csv.
        types: The DataFrame of types.csv, or None if the folder has no such table.
        stock: The DataFrame of stock.csv, or None if the folder has no such table.
        weeks: For a calendar, the DataFrame of weeks.csv; otherwise None.
        occupancy: For a calendar, the DataFrame of occupancy.csv; otherwise None.

    Example:
        >>> from rabbi_cli import run
        >>> results = run({
        ...     "episodes": 20,
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "scaling": [1, 10],
        ...     "policies": ["greedy", "rabbi"],
        ... })
        >>> len(results.episodes), len(results.regret), results.run["complete"]
        (80, 4, True)
        >>> results.plot(x="horizon").axes[0].get_xlabel()
        'Horizon T'
    """

    run: dict[str, Any]
    episodes: pd.DataFrame
    regret: pd.DataFrame
    spec_yaml: str
    folder: Path | None = None
    weeks: pd.DataFrame | None = None
    occupancy: pd.DataFrame | None = None
    types: pd.DataFrame | None = None
    stock: pd.DataFrame | None = None

    def __repr__(self) -> str:
        tables = ", ".join(f".{name}" for name in self.tables)
        return f"<Results {self.run['name']!r}: {tables}, .run>"

    def _repr_html_(self) -> str:
        level = f"{100 * self.run['confidence']:g}%"
        title = f"{self.run['name']}: means, with their {level} confidence intervals."
        return overview(self).as_html(title)

    def plot(
        self,
        metric: str = "regret",
        x: str | None = None,
        *,
        policies: str | Sequence[str] | None = None,
        logx: bool | None = None,
        logy: bool | None = None,
        ax: "Axes | None" = None,
        math: bool = False,
    ) -> "Figure":
        """Draw a figure as `rabbi report` does. Your own Matplotlib settings take precedence.

        Args:
            metric: `regret`, `ratio`, `reward` or `gain`; or `distribution`, the regret's
                cumulative distribution over the episodes; or `accepted`, the share of each type's
                requests that are accepted; or `stock`, the mean stock over the episode.
            x: `horizon`, `scale`, `traces` or an axis of the sweep. Default: the first that varies
                of `scale`, `traces` and the sweep's axes. If none does, each policy gets a row.
            policies: The labels to show. Default: all.
            logx: Whether x is logarithmic. Default: if its values span a wide range.
            logy: Whether the metric's axis is logarithmic. If it must show 0, it is linear near 0.
            ax: Draw on these axes. Any other dimension that varies is then named in the curves'
                labels, instead of getting a panel for each value.
            math: Whether `$…$` in labels is typeset.
        """
        # Only a figure needs Matplotlib, which is slow to import.
        from rabbi_cli.plotting.chart import PlotSettings
        from rabbi_cli.plotting.single import single_figure

        labels = [policies] if isinstance(policies, str) else list(policies or ())
        for label in labels:
            if label not in self.run["policies"]:
                raise InputError(f"policies: {unknown('label', label, self.run['policies'])}")
        study = study_of(self.run, self.tables, labels)
        return single_figure(study, metric, PlotSettings(x, logx, logy, math), ax)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that the run has, by name."""
        tables = {name: getattr(self, name) for name in ("episodes", "regret", *DETAIL_TABLES)}
        return {name: table for name, table in tables.items() if table is not None}

    @property
    def files(self) -> dict[str, str]:
        """Each file's text, in writing order. run.json is last, since it confirms the others."""
        files = {f"{name}.csv": to_csv(table) for name, table in self.tables.items()}
        files["spec.yaml"] = self.spec_yaml
        files["run.json"] = run_text(self.run)
        return files

    def save(self, folder: Path) -> None:
        """Write the files. If that changes the folder's results, their report is removed."""
        write_files(folder, self.files)


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a result folder of this release or any earlier one.

    Args:
        folder: The folder that holds run.json.

    Example:
        >>> from rabbi_cli import run
        >>> spec = {
        ...     "name": "seats",
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["greedy"],
        ... }
        >>> written = run(spec, out="results")
        >>> load_results("results/seats").regret.equals(written.regret)
        True
    """
    folder = Path(folder)
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder}: not a result folder: it has no run.json")
    run = read_run(folder)
    tables = read_tables(folder, run)
    return Results(run, spec_yaml=read_spec_yaml(folder), folder=folder, **tables)


def publish_results(results: Results) -> None:
    """Save results in their folder, unless an unfinished run's would replace a complete run's."""
    if results.folder is None:
        return
    if results.run["complete"] or not has_complete_run(results.folder):
        results.save(results.folder)


class Overview(NamedTuple):
    """Each cell's main figures as a table of texts, with the notes that a reader needs."""

    header: list[str]
    rows: list[list[str]]
    text_columns: int  #: how many leading columns hold text; the others hold numbers
    notes: list[str]

    def as_html(self, title: str) -> str:
        """Return the table for a notebook, with the title and the notes as its caption."""
        caption = escape(" ".join([title, *self.notes]))
        head = self._html_row("th", self.header)
        body = "".join(self._html_row("td", row) for row in self.rows)
        return (
            f"<table><caption>{caption}</caption>\n"
            f"<thead>{head}</thead><tbody>{body}</tbody></table>"
        )

    def _html_row(self, tag: str, texts: list[str]) -> str:
        entries = []
        for column, text in enumerate(texts):
            side = "left" if column < self.text_columns else "right"
            entries.append(f'<{tag} style="text-align: {side}">{escape(text)}</{tag}>')
        return f"<tr>{''.join(entries)}</tr>\n"


def overview(results: Results) -> Overview:
    """Return the table that `rabbi run` prints. Of the dimensions, it shows those that vary."""
    run = results.run
    dimensions = ["instance", *run["sweep"], "scale", "traces"]
    varying = [name for name in dimensions if results.regret[name].nunique() > 1]
    keys = [*varying, "policy"]
    cells = results.regret.to_dict("records")
    cells.sort(key=lambda cell: [natural_key(cell[key]) for key in keys])

    notes = upper_bound_notes(run) + precision_notes(run)
    if run.get("calendar"):
        notes.append("These are means per week. The report has the totals.")
    if len(cells) > _MAX_OVERVIEW_ROWS:
        notes.append(f"regret.csv has {len(cells) - _MAX_OVERVIEW_ROWS:,} more rows.")
    if not run["complete"]:
        notes.append("The run is not complete.")

    header = [*keys, "reward", "ratio", "regret", "gain"]
    shown = cells[:_MAX_OVERVIEW_ROWS]
    rows = [_overview_row(cell, keys) for cell in shown]
    if any("precision" in cell for cell in run["cells"]):
        header.append("episodes")
        for row, cell in zip(rows, shown, strict=True):
            row.append(f"{cell['episodes']:,}")
    return Overview(header, rows, len(keys), notes)


def _overview_row(cell: dict[str, Any], keys: list[str]) -> list[str]:
    return [
        *(format_value(cell[key]) for key in keys),
        readable(cell["reward"]),
        "" if math.isnan(cell["ratio"]) else f"{cell['ratio']:.4f}",
        with_margin(cell["regret"], cell["regret_high"]),
        with_margin(cell["gain"], cell["gain_high"]),
    ]
