"""The tasks of a grid, and the cells' results once the tasks are done."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from rabbi_cli.model.arrays import Floats
from rabbi_cli.results.store import Arrays
from rabbi_cli.results.tables import CellResult, difference, significant
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.tasks import Task, split
from rabbi_cli.simulation.setting import Setting


class Workload:
    """Cells share a task wherever they need the same one, as all do for a setting's hindsight."""

    def __init__(self, cells: list[Cell]) -> None:
        self.cells = cells
        #: What has been worked out, by the task's key.
        self.done: dict[str, Arrays] = {}
        self._split, self._fluid = cache(_split), cache(lambda s: Task(s, range(0)))
        self._plays = cache(self._make_plays)

    def ready(self) -> dict[str, tuple[Task, Cell]]:
        """The tasks that can be named now and aren't done, each with a cell that needs it."""
        needed = ((task, cell) for cell in self.cells for task in self.tasks(cell))
        return {task.key: (task, cell) for task, cell in needed if task.key not in self.done}

    def tasks(self, cell: Cell) -> Iterator[Task]:
        """A tuned cell's own episodes can be named only after its tuning."""
        yield self._fluid(cell.setting)
        yield from self._split(cell.setting, cell.variant.episodes)
        yield from self.tuning(cell)
        if (choice := self.choice(cell)) is not None:
            yield from self._plays(cell, choice, cell.variant.episodes)

    def tuning(self, cell: Cell) -> Iterator[Task]:
        for candidate in cell.entry.candidates if cell.entry.tuned else ():
            yield from self._plays(cell, candidate, cell.tuning_episodes)

    def choice(self, cell: Cell) -> str | None:
        """The candidate that earned most in tuning; the first listed, of equals."""
        if not cell.entry.tuned:
            return ""
        if not self._all_done(self.tuning(cell)):
            return None

        def earned(candidate: str) -> float:
            rewards = self._column(self._plays(cell, candidate, cell.tuning_episodes), "reward")
            return float(significant(rewards.sum(keepdims=True))[0])

        return max(cell.entry.candidates, key=earned)

    def seconds_left(self) -> float:
        """A guess, in which a cell that is still being tuned counts as its first candidate."""
        tasks = {key: task for key, (task, _) in self.ready().items()}
        for cell in (cell for cell in self.cells if self.choice(cell) is None):
            plays = self._plays(cell, next(iter(cell.entry.candidates)), cell.variant.episodes)
            tasks |= {task.key: task for task in plays}
        return sum(task.seconds for task in tasks.values())

    def finished(self) -> list[Cell]:
        return [cell for cell in self.cells if self._all_done(self.tasks(cell))]

    def seconds_taken(self, cell: Cell) -> float:
        own = [task for task in self.tasks(cell) if task.policy is not None]
        return float(self._column(own, "seconds").sum())

    def refuses_all(self, cell: Cell) -> bool:
        """Whether a finished cell's policy served nothing, where there was something to earn."""
        episodes = cell.variant.episodes
        served = self._column(self._plays(cell, self.choice(cell) or "", episodes), "served")
        hindsight = self._column(self._split(cell.setting, episodes), "hindsight")
        return bool(hindsight.any() and not served.any())

    def result(self, cell: Cell) -> CellResult:
        setting, episodes, choice = cell.setting, cell.variant.episodes, self.choice(cell) or ""
        benchmarks, plays = self._split(setting, episodes), self._plays(cell, choice, episodes)
        reward = significant(self._column(plays, "reward"))
        hindsight = significant(self._column(benchmarks, "hindsight"))
        regret = difference(hindsight, reward)
        if setting.problem.hidden is not None:
            regret = difference(hindsight + self._column(plays, "control_variate"), reward)
        return CellResult(
            key=cell.key,
            baseline=cell.variant.baseline,
            tuned=choice,
            fluid=float(significant(self._column([self._fluid(setting)], "fluid"))[0]),
            episodes=[setting.label(episode) for episode in episodes],
            requests=self._column(benchmarks, "requests").astype(np.int64),
            served=self._column(plays, "served").astype(np.int64),
            reward=reward,
            hindsight=hindsight,
            regret=regret,
        )

    def _make_plays(self, cell: Cell, candidate: str, episodes: range) -> list[Task]:
        return list(split(cell.setting, episodes, cell.entry.candidates[candidate], cell.traces))

    def _all_done(self, tasks: Iterable[Task]) -> bool:
        return all(task.key in self.done for task in tasks)

    def _column(self, tasks: Iterable[Task], name: str) -> Floats:
        return np.concatenate([self.done[task.key][name] for task in tasks])


def _split(setting: Setting, episodes: range) -> list[Task]:
    return list(split(setting, episodes))
