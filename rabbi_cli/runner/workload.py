"""The jobs that a grid's cells need, and the cells' results once those are done."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from rabbi_cli.experiment.load import Spec
from rabbi_cli.results.cell_result import CellResult, difference, significant, stock_rows, type_rows
from rabbi_cli.results.store import Store
from rabbi_cli.runner.failures import run_error
from rabbi_cli.runner.grid import Case, Cell
from rabbi_cli.runner.jobs import FluidJob, HindsightJob, Job, PolicyJob, Work
from rabbi_cli.runner.precision import Looks, without_rounding_errors
from rabbi_cli.runner.tasks import Task
from rabbi_cli.simulation.setting import Columns
from rabbi_cli.simulation.stock_record import recorded_periods, recorded_resources
from rabbi_cli.support.arrays import Arrays, Floats
from rabbi_cli.support.errors import Failure


class Need(NamedTuple):
    """Some episodes of a job, whose results a cell needs."""

    job: Job
    episodes: range
    #: Whether the totals over the episodes are needed too. They aren't until the case has stopped.
    with_totals: bool = True


class _Measures(NamedTuple):
    """A cell's results in each episode, as the tables have them."""

    reward: Floats
    hindsight: Floats
    regret: Floats


class Workload:
    """Knows which jobs some cells need, which of those are done, and what their results are.

    Cells that need the same job share it, such as the hindsight optimum of their setting.
    """

    def __init__(self, cells: list[Cell], store: Store) -> None:
        self.cells = cells
        self.store = store
        self._cells_of: dict[Case, list[Cell]] = {}
        for cell in cells:
            self._cells_of.setdefault(cell.case, []).append(cell)
        #: How many episodes each case runs. All its cells run the same ones.
        self.looks = {
            case: Looks(case.variant.episodes, case.stopping_rule) for case in self._cells_of
        }
        #: Holds the results that a later run can't rely on.
        self._in_memory = Store(None)
        # Each job is built once, since its key takes time to compute.
        self._fluid_job = cache(FluidJob)
        self._hindsight_job = cache(HindsightJob)
        self._policy_job = cache(_policy_job)

    # What is left to do.

    def missing(self, only_tuning: bool = False) -> Work:
        """Return the episodes of each job that can be computed now and aren't stored yet."""
        self._take_looks()
        jobs: dict[str, Job] = {}
        wanted: dict[str, list[Need]] = defaultdict(list)
        for cell in self.cells:
            needs = self._tuning_needs(cell) if only_tuning else self._needs(cell)
            for need in needs:
                jobs[need.job.key] = need.job
                wanted[need.job.key].append(need)
        gaps = {job: self._gaps(job, wanted[key]) for key, job in jobs.items()}
        return {job: spans for job, spans in gaps.items() if spans}

    def deferred_share(self, work: Work) -> float:
        """Return the requests that wait for tuning or a look, as a share of those at hand.

        A request counts once for each policy, and once for the hindsight optimum.
        """
        deferred = 0
        for case in self._cells_of:
            deferred += self._deferred_episodes(case) * case.setting.summary.max_requests
        at_hand = 0
        for job, spans in work.items():
            episodes = sum(len(span) for span in spans)
            at_hand += episodes * job.setting.summary.max_requests
        return deferred / max(at_hand, 1)

    def _deferred_episodes(self, case: Case) -> int:
        """Estimate the episodes that later rounds will compute, over all of a case's jobs."""
        cells = self._cells_of[case]
        looks = self.looks[case]
        policies_and_optimum = len(cells) + 1
        after_next_look = looks.expected_episodes - len(looks.episodes)
        waiting_for_look = policies_and_optimum * after_next_look
        being_tuned = sum(self.choice(cell) is None for cell in cells)
        waiting_for_tuning = being_tuned * len(looks.episodes)
        return waiting_for_look + waiting_for_tuning

    def record(self, spec: Spec, task: Task, result: Arrays | Failure | None) -> None:
        """Store a task's result, or raise the error that describes its failure."""
        if isinstance(result, Failure):
            raise run_error(spec, self._cell_that_needs(task), task, result)
        if result is not None:
            self._store_of(task.job).put(task.job.key, task.episodes, result)

    def finished(self) -> list[Cell]:
        """Return the cells whose case has stopped, and that have all their results."""
        self._take_looks()
        stopped = [cell for cell in self.cells if self.looks[cell.case].has_stopped]
        return [cell for cell in stopped if self._are_met(self._needs(cell))]

    # The number of episodes.

    def open_cases(self) -> dict[Case, Looks]:
        """Return the cases whose number of episodes isn't known yet, each with its looks."""
        return {case: looks for case, looks in self.looks.items() if not looks.has_stopped}

    def _take_looks(self) -> None:
        """Take every look whose results are there. Stored work may allow several in a row."""
        for case, looks in self.open_cases().items():
            cells = self._cells_of[case]
            while not looks.has_stopped and all(self._are_met(self._needs(cell)) for cell in cells):
                looks.look({cell.entry.label: self._regret_to_judge(cell) for cell in cells})

    def _regret_to_judge(self, cell: Cell) -> Floats:
        measures = self._measures(cell)
        return without_rounding_errors(measures.regret, measures.reward, measures.hindsight)

    # Tuning.

    def choice(self, cell: Cell) -> str | None:
        """Return the candidate that earned the most in tuning, or None until tuning has finished.

        Ties go to the candidate that is listed first. A policy that isn't tuned has one candidate,
        whose name is empty.
        """
        if not cell.entry.tuned:
            return ""
        if not self._are_met(self._tuning_needs(cell)):
            return None
        rewards = self.tuning_rewards(cell)
        return max(rewards, key=lambda candidate: rewards[candidate])

    def tuning_rewards(self, cell: Cell) -> dict[str, float]:
        """Return each candidate's mean reward per tuning episode or, on a calendar, per week."""
        means = [self._column(need, "reward").mean() for need in self._tuning_needs(cell)]
        rounded = significant(np.array(means)).tolist()
        return dict(zip(cell.entry.candidates, rounded, strict=True))

    # The results of a finished cell.

    def result(self, cell: Cell) -> CellResult:
        """Return what the tables show of a cell."""
        policy = self._chosen_need(cell)
        benchmark = self._hindsight_need(cell.case)
        fluid = significant(self._column(self._fluid_need(cell), "fluid"))
        labels = cell.variant.source.row_labels(policy.episodes)
        measures = self._measures(cell)
        return CellResult(
            key=cell.key,
            baseline=cell.variant.baseline,
            tuned=self.choice(cell) or "",
            fluid=float(fluid[0]),
            episodes=labels,
            requests=self._column(benchmark, "requests").astype(np.int64),
            served=self._column(policy, "served").astype(np.int64),
            reward=measures.reward,
            hindsight=measures.hindsight,
            regret=measures.regret,
            details=self._details(cell, row_count=len(labels)),
        )

    def seconds_taken(self, cell: Cell) -> float:
        """Return the time that a cell's policy took on one core, including its tuning."""
        needs = [*self._tuning_needs(cell), self._chosen_need(cell)]
        return float(sum(self._column(need, "seconds").sum() for need in needs))

    def rejects_all(self, cell: Cell) -> bool:
        """Whether a cell's policy served nothing although there was something to earn."""
        served = self._column(self._chosen_need(cell), "served")
        hindsight = self._column(self._hindsight_need(cell.case), "hindsight")
        return bool(hindsight.any() and not served.any())

    def splits_requests(self, case: Case) -> bool:
        """Whether the hindsight optimum of any of a case's episodes serves a part of a request."""
        return bool(self._column(self._hindsight_need(case), "splits").any())

    def _measures(self, cell: Cell) -> _Measures:
        policy = self._chosen_need(cell)
        reward = significant(self._column(policy, "reward"))
        hindsight = significant(self._column(self._hindsight_need(cell.case), "hindsight"))
        control_variate = self._column(policy, "control_variate")
        regret = difference(hindsight + control_variate, reward)
        return _Measures(reward, hindsight, regret)

    def _details(self, cell: Cell, row_count: int) -> dict[str, Columns]:
        """Return a cell's rows of the detail tables. It has `row_count` rows in episodes.csv."""
        problem = cell.setting.problem
        policy = self._chosen_need(cell)
        requests = self._total(policy, "requests_by_type") / row_count
        served = self._total(policy, "served_by_type") / row_count
        earned = self._total(policy, "reward_by_type") / row_count
        stock = self._total(policy, "stock") / len(policy.episodes)
        periods = recorded_periods(cell.key.horizon)

        def column(name: str) -> Floats:
            """Return a result of the policy or, if it has no such result, of the benchmark."""
            if self._store_of(policy.job).has_column(policy.job.key, name):
                return self._column(policy, name)
            return self._column(self._hindsight_need(cell.case), name)

        return {
            "types": type_rows(problem.types, requests, served, earned),
            "stock": stock_rows(recorded_resources(problem), periods, stock),
            **cell.setting.extra_tables(column),
        }

    # What a cell needs.

    def _needs(self, cell: Cell) -> list[Need]:
        """Return all that is known to be needed. A tuned cell's final job is known after tuning."""
        needs = [self._fluid_need(cell), self._hindsight_need(cell.case), *self._tuning_needs(cell)]
        choice = self.choice(cell)
        if choice is not None:
            needs.append(self._reported_need(cell.case, self._policy_job(cell, choice)))
        return needs

    def _cell_that_needs(self, task: Task) -> Cell:
        """Return a cell for an error to name. Not all that share a job need the task."""
        for cell in reversed(self.cells):
            for need in self._needs(cell):
                if need.job.key == task.job.key and task.episodes[0] in need.episodes:
                    return cell
        raise AssertionError("every task comes from a cell's needs")

    def _fluid_need(self, cell: Cell) -> Need:
        return Need(self._fluid_job(cell.setting), FluidJob.EPISODES)

    def _hindsight_need(self, case: Case) -> Need:
        return self._reported_need(case, self._hindsight_job(case.setting))

    def _tuning_needs(self, cell: Cell) -> list[Need]:
        if not cell.entry.tuned:
            return []
        return [
            Need(self._policy_job(cell, candidate), cell.tuning_episodes)
            for candidate in cell.entry.candidates
        ]

    def _chosen_need(self, cell: Cell) -> Need:
        return self._reported_need(cell.case, self._policy_job(cell, self.choice(cell) or ""))

    def _reported_need(self, case: Case, job: Job) -> Need:
        looks = self.looks[case]
        return Need(job, looks.episodes, with_totals=looks.has_stopped)

    # Reading the stores.

    def _are_met(self, needs: Iterable[Need]) -> bool:
        return not any(self._gaps(need.job, [need]) for need in needs)

    def _gaps(self, job: Job, needs: list[Need]) -> list[range]:
        with_totals = {need.episodes for need in needs if need.with_totals}
        without_totals = {need.episodes for need in needs if not need.with_totals}
        return self._store_of(job).missing(job.key, with_totals, without_totals)

    def _column(self, need: Need, name: str) -> Floats:
        return self._store_of(need.job).column(need.job.key, need.episodes, name).ravel()

    def _total(self, need: Need, name: str) -> Floats:
        return self._store_of(need.job).total(need.job.key, need.episodes, name)

    def _store_of(self, job: Job) -> Store:
        return self.store if job.is_reusable else self._in_memory


def _policy_job(cell: Cell, candidate: str) -> PolicyJob:
    policy = cell.entry.candidates[candidate]
    return PolicyJob(cell.setting, policy, policy.traces_used(cell.traces))
