"""The cells of a spec: those that will run, and those that are skipped."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rabbi_cli.arrivals.log import EpisodeLog
from rabbi_cli.experiment.import_keys import unread_settings
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.policy_entries import PolicyEntry
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.policies.base import PolicySpec
from rabbi_cli.results.tables import CellKey
from rabbi_cli.simulation.setting import TUNING_EPISODES, Setting
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import assignments, counted, format_number

_MAX_EXPECTED_TABLE, _MAX_HISTORY = 3 * 10**7, 10**8


@dataclass(frozen=True, eq=False)
class Cell:
    variant: Variant
    setting: Setting
    traces: float
    entry: PolicyEntry

    def __str__(self) -> str:
        return f"{self.entry.label} on {self.place}"

    @property
    def place(self) -> str:
        parts = [self.variant.instance, assignments(self.variant.point)]
        return ", ".join(
            [*filter(None, parts), f"k={self.setting.scale}, K={format_number(self.traces)}"]
        )

    @property
    def key(self) -> CellKey:
        variant, scale, horizon = self.variant, self.setting.scale, self.setting.problem.horizon
        point = tuple(variant.point.values())
        return CellKey(variant.instance, point, scale, horizon, self.traces, self.entry.label)

    @property
    def first_with_traces(self) -> int:
        """The first episode of a log that has all the traces that the cell's policy reads."""
        if not isinstance(past := self.setting.past, EpisodeLog):
            return 0
        used = max(policy.traces_used(self.traces) for policy in self.entry.candidates.values())
        return past.lag * (1 if used == math.inf else int(used))

    @property
    def tuning_episodes(self) -> range:
        """Episodes that are never reported: fresh ones from a model, or a log's warm-up."""
        if self.variant.log is None:
            return TUNING_EPISODES
        depth = 1 if self.traces == math.inf else int(self.traces)
        first = self.variant.log.lag * depth if isinstance(self.setting.past, EpisodeLog) else 0
        return range(first, min(self.variant.warmup, len(self.variant.log.labels)))

    def skip_reason(self) -> str | None:
        reasons = (self._skip_reason(policy) for policy in self.entry.candidates.values())
        return next(filter(None, reasons), None)

    def caveat(self) -> str | None:
        reasons = (
            policy.caveat(self.setting.cell_size(policy.traces_used(self.traces)))
            for policy in self.entry.candidates.values()
        )
        return next(filter(None, reasons), None)

    def _skip_reason(self, policy: PolicySpec) -> str | None:
        traces = policy.traces_used(self.traces)
        size = self.setting.cell_size(traces)
        if size.exact and size.cells > _MAX_EXPECTED_TABLE:
            return f"the model's table of periods × types is over {_MAX_EXPECTED_TABLE:.0e} entries"
        if self.setting.history_requests(traces) > _MAX_HISTORY:
            return f"an episode's traces would hold over {_MAX_HISTORY:.0e} requests"
        return policy.skip_reason(size)


@dataclass(frozen=True)
class Grid:
    cells: list[Cell]
    skips: dict[Cell, str]


def make_grid(spec: Spec) -> Grid:
    """Check all that can be checked before anything runs.

    A policy that can serve no cell is an error, except in a spec from `rabbi import`, which lists
    the same policies whatever the log's size. One that has only a caveat is always just skipped.
    """
    refuse_import_settings(spec)
    grid = Grid([], {})
    for cell in _cells(spec):
        if reason := cell.skip_reason() or cell.caveat() or _missing_history(cell):
            grid.skips[cell] = reason
        else:
            check_log(spec, cell)
            grid.cells.append(cell)
    serving = {cell.entry.label for cell in grid.cells}
    for cell, reason in grid.skips.items():
        label, imported = cell.entry.label, cell.variant.experiment.recipe is not None
        if not serving or (label not in serving and not imported and cell.skip_reason()):
            index = list(cell.variant.entries).index(label)
            raise spec.error(f"{label} can serve no cell: {reason}", "policies", index)
    return grid


def refuse_import_settings(spec: Spec) -> None:
    for message in unread_settings(spec.document, spec.settings, live=False):
        raise InputError(message)


def _missing_history(cell: Cell) -> str | None:
    if cell.variant.lacks_history and cell.first_with_traces:
        return "the log is no longer than its lag, so no episode has a trace"
    return None


def _cells(spec: Spec) -> Iterator[Cell]:
    for variant in spec.variants:
        for setting in variant.settings.values():
            for traces in variant.traces:
                for entry in variant.entries.values():
                    yield Cell(variant, setting, traces, entry)


def check_log(spec: Spec, cell: Cell) -> None:
    if (log := cell.variant.log) is None:
        return
    warmup, keys = cell.variant.warmup, ("arrivals", "warmup")
    if not cell.variant.episodes:
        have = counted(len(log.labels), "episode")
        cause = f"a warm-up of {warmup} leaves none of the log's {have} to play"
        raise spec.error(f"{cause}; by default it is lag × the largest finite K", *keys)
    if warmup < cell.first_with_traces:
        needs = (
            f"K={format_number(cell.traces)} with a lag of {log.lag} needs {cell.first_with_traces}"
        )
        raise spec.error(f"a warm-up of {warmup} is too short: {needs}", *keys)
    check_tuning(spec, cell)


def check_tuning(spec: Spec, cell: Cell) -> None:
    if cell.entry.tuned and not (episodes := cell.tuning_episodes):
        raise spec.error(
            f"{cell.entry.label} is tuned on the warm-up's episodes that have their traces, and "
            f"there are none; state a longer `warmup`, above {episodes.start}",
            "arrivals",
            "warmup",
        )
