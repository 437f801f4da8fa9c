"""A run's results in memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rabbi_cli.results.contents import FolderContents
from rabbi_cli.results.overview import overview_html
from rabbi_cli.results.tables import text_columns
from rabbi_cli.support.columns import DETAIL_TABLES
from rabbi_cli.support.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The files that every result folder has.
FILES = ("episodes.csv", "regret.csv", "spec.yaml", "run.json")
TABLE_FILES = tuple(f"{name}.csv" for name in DETAIL_TABLES)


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
    episodes: "pd.DataFrame"
    regret: "pd.DataFrame"
    spec_yaml: str
    folder: Path | None = None
    weeks: "pd.DataFrame | None" = None
    occupancy: "pd.DataFrame | None" = None
    types: "pd.DataFrame | None" = None
    stock: "pd.DataFrame | None" = None

    def __repr__(self) -> str:
        tables = ", ".join(f".{name}" for name in self.tables)
        return f"<Results {self.run['name']!r}: {tables}, .run>"

    def _repr_html_(self) -> str:
        return overview_html(self.run, self.regret)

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
            metric: `regret`, `ratio`, `reward` or `gain`; or `accepted`, the share of each type's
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
        from rabbi_cli.plotting.chart import PlotSettings
        from rabbi_cli.plotting.single import single_figure
        from rabbi_cli.results.studies import study_of

        labels = [policies] if isinstance(policies, str) else list(policies or ())
        for label in (label for label in labels if label not in self.run["policies"]):
            raise InputError(f"policies: {unknown('label', label, self.run['policies'])}")
        study = study_of(self.run, self.tables, labels)
        return single_figure(study, metric, PlotSettings(x, logx, logy, math), ax)

    @property
    def files(self) -> dict[str, str]:
        """The text of each file."""
        return self._contents().files()

    def save(self, folder: Path) -> None:
        self._contents().save(folder)

    def _contents(self) -> FolderContents:
        return FolderContents(self.run, self.tables, self.spec_yaml, self.folder)

    @property
    def tables(self) -> dict[str, "pd.DataFrame"]:
        tables = {name: getattr(self, name) for name in ("episodes", "regret", *DETAIL_TABLES)}
        return {name: table for name, table in tables.items() if table is not None}


def results_of(contents: FolderContents) -> Results:
    from rabbi_cli.results.frames import frame_of

    texts = text_columns(contents.run)
    frames = {name: frame_of(table, texts) for name, table in contents.tables.items()}
    return Results(contents.run, spec_yaml=contents.spec_yaml, folder=contents.folder, **frames)
