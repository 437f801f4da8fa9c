"""The jobs that a grid's cells need, and the cells' results once those are done."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from rabbi_cli.experiment.load import Spec
from rabbi_cli.results.cell_result import CellResult, difference, significant, stock_rows, type_rows
from rabbi_cli.results.store import Store
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Cell
from rabbi_cli.runner.jobs import FluidJob, HindsightJob, Job, PolicyJob
from rabbi_cli.runner.reuse import is_reusable
from rabbi_cli.runner.tasks import Task
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.simulation.stock_record import recorded_periods
from rabbi_cli.support.arrays import Arrays, Floats
from rabbi_cli.support.errors import Failure

Need = tuple[Job, range]


class Workload:
    """Cells that need the same job share it, such as the hindsight optimum of their setting."""

    def __init__(self, cells: list[Cell], store: Store) -> None:
        self.cells, self.store = cells, store
        #: Holds the results that a later run can't rely on.
        self._in_memory = Store(None)
        self._is_reusable = cache(is_reusable)
        #: For each job's key, one cell that needs the job. Error messages name this cell.
        self.cell_of: dict[str, Cell] = {}
        self._fluid, self._hindsight = cache(FluidJob), cache(HindsightJob)
        self._policy = cache(_policy_job)

    def record(self, spec: Spec, task: Task, result: Arrays | Failure | None) -> None:
        """Store a task's result, or raise the error that describes its failure."""
        if isinstance(result, Failure):
            raise run_error(spec, self.cell_of[task.job.key], task, result)
        if result is not None:
            self._store_of(task.job).put(task.job.key, task.episodes, result)

    def missing(self, only_tuning: bool = False) -> dict[Job, list[range]]:
        """For each job, the episodes that can be computed now and aren't in the store yet."""
        jobs: dict[str, Job] = {}
        wanted: dict[str, set[range]] = defaultdict(set)
        for cell in self.cells:
            for job, episodes in self._tuning(cell) if only_tuning else self._needs(cell):
                jobs[job.key], self.cell_of[job.key] = job, cell
                wanted[job.key].add(episodes)
        gaps = {job: self._store_of(job).missing(key, wanted[key]) for key, job in jobs.items()}
        return {job: spans for job, spans in gaps.items() if spans}

    def choice(self, cell: Cell) -> str | None:
        """The candidate that earned the most in tuning, or None until tuning has finished.

        Ties go to the candidate that is listed first.
        """
        if not cell.entry.tuned:
            return ""
        if not self._all_done(self._tuning(cell)):
            return None
        rewards = self.tuning_rewards(cell)
        return max(rewards, key=rewards.__getitem__)

    def tuning_rewards(self, cell: Cell) -> dict[str, float]:
        """Each candidate's mean reward per tuning episode or, on a calendar, per week."""
        rewards = (self._column(*need, "reward").mean() for need in self._tuning(cell))
        means = significant(np.array(list(rewards))).tolist()
        return dict(zip(cell.entry.candidates, means, strict=True))

    def deferred_share(self) -> float:
        """The number of requests that wait for tuning, as a share of those that can run now."""
        waiting = (cell for cell in self.cells if self.choice(cell) is None)
        later = sum(
            len(cell.variant.episodes) * cell.setting.summary.max_requests for cell in waiting
        )
        now = sum(job.steps * len(span) for job, spans in self.missing().items() for span in spans)
        return later / max(now, 1)

    def finished(self) -> list[Cell]:
        return [cell for cell in self.cells if self._all_done(self._needs(cell))]

    def seconds_taken(self, cell: Cell) -> float:
        needs = [*self._tuning(cell), (self._chosen(cell), cell.variant.episodes)]
        return float(sum(self._column(*need, "seconds").sum() for need in needs))

    def rejects_all(self, cell: Cell) -> bool:
        """Whether a finished cell's policy served nothing although there was something to earn."""
        served = self._column(self._chosen(cell), cell.variant.episodes, "served")
        hindsight = self._column(self._hindsight(cell.setting), cell.variant.episodes, "hindsight")
        return bool(hindsight.any() and not served.any())

    def splits_requests(self, setting: Setting, episodes: range) -> bool:
        """Whether the hindsight optimum of any of these episodes serves a part of a request."""
        return bool(self._column(self._hindsight(setting), episodes, "splits").any())

    def result(self, cell: Cell) -> CellResult:
        episodes, policy_job = cell.variant.episodes, self._chosen(cell)
        benchmark, fluid = self._hindsight(cell.setting), self._fluid(cell.setting)
        reward = significant(self._column(policy_job, episodes, "reward"))
        hindsight = significant(self._column(benchmark, episodes, "hindsight"))
        labels, problem = cell.variant.source.row_labels(episodes), cell.setting.problem
        store = self._store_of(policy_job)
        requests, served, earned = (
            store.total(policy_job.key, episodes, f"{name}_by_type") / len(labels)
            for name in ("requests", "served", "reward")
        )
        stock = store.total(policy_job.key, episodes, "stock") / len(episodes)

        def column(name: str) -> Floats:
            job = benchmark if name.startswith(("hindsight_", "log_")) else policy_job
            return self._column(job, episodes, name)

        return CellResult(
            key=cell.key,
            baseline=cell.variant.baseline,
            tuned=self.choice(cell) or "",
            fluid=float(significant(self._column(fluid, FluidJob.EPISODES, "fluid"))[0]),
            episodes=labels,
            requests=self._column(benchmark, episodes, "requests").astype(np.int64),
            served=self._column(policy_job, episodes, "served").astype(np.int64),
            reward=reward,
            hindsight=hindsight,
            regret=difference(
                hindsight + self._column(policy_job, episodes, "control_variate"), reward
            ),
            details={
                "types": type_rows(problem.types, requests, served, earned),
                "stock": stock_rows(problem.resources, recorded_periods(cell.key.horizon), stock),
                **cell.setting.extra_tables(column),
            },
        )

    def _needs(self, cell: Cell) -> Iterator[Need]:
        """Yield the jobs that a cell needs. A tuned cell's final job is known only after tuning."""
        yield self._fluid(cell.setting), FluidJob.EPISODES
        yield self._hindsight(cell.setting), cell.variant.episodes
        yield from self._tuning(cell)
        if (choice := self.choice(cell)) is not None:
            yield self._policy(cell, choice), cell.variant.episodes

    def _tuning(self, cell: Cell) -> Iterator[Need]:
        for candidate in cell.entry.candidates if cell.entry.tuned else ():
            yield self._policy(cell, candidate), cell.tuning_episodes

    def _chosen(self, cell: Cell) -> PolicyJob:
        return self._policy(cell, self.choice(cell) or "")

    def _all_done(self, needs: Iterable[Need]) -> bool:
        return not any(self._store_of(job).missing(job.key, [episodes]) for job, episodes in needs)

    def _column(self, job: Job, episodes: range, name: str) -> Floats:
        return self._store_of(job).column(job.key, episodes, name).ravel()

    def _store_of(self, job: Job) -> Store:
        return self.store if self._is_reusable(job) else self._in_memory


def _policy_job(cell: Cell, candidate: str) -> PolicyJob:
    policy = cell.entry.candidates[candidate]
    return PolicyJob(cell.setting, policy, policy.traces_used(cell.traces))
