"""Estimate how long policy jobs would take on a solver, by timing a few of their decisions."""

import sys
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import replace

import numpy as np

from rabbi_cli.runner.jobs import PolicyJob
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.simulation.episodes import simulate
from rabbi_cli.solvers.protocol import SolverName

#: The number of samples to time, and the seconds to spend on each.
_SAMPLES, _SAMPLE_SECONDS = 3, 0.5
#: The maximum memory and number of episodes for a sample that runs as a batch.
_BATCH_BYTES, _MAX_EPISODES = 64 * 2**20, 2000


def seconds_on(solver: SolverName, work: Mapping[PolicyJob, Sequence[range]]) -> float:
    """Estimate the time on one core for the given episodes of each job.

    The jobs are sorted by size, and sampled at evenly spaced points of their cumulative number of
    decisions.
    """
    jobs = sorted(work, key=lambda job: (job.steps, job.traces))
    decisions = np.cumsum([job.steps * sum(map(len, work[job])) for job in jobs])
    samples = decisions.searchsorted((np.arange(_SAMPLES) + 0.5) / _SAMPLES * decisions[-1])
    step_seconds = 0.0
    # A user's arrival function may print.
    with redirect_stdout(sys.stderr):
        for job, count in Counter(jobs[index] for index in samples).items():
            timed = replace(job, setting=replace(job.setting, solver=solver))
            seconds = _mean_seconds(timed, max(work[job], key=len), count * _SAMPLE_SECONDS)
            step_seconds += count * seconds / job.steps
    return float(step_seconds / _SAMPLES * decisions[-1])


def _mean_seconds(job: PolicyJob, episodes: range, seconds: float) -> float:
    """Estimate the time per episode.

    A log's episodes and traces differ in length and may be empty, so a typical one is chosen.
    """
    episodes = episodes[: int(np.clip(_BATCH_BYTES / job.episode_bytes(), 1, _MAX_EPISODES))]
    assert isinstance(job.setting, EpisodeSetting)
    lengths = job.setting.online(episodes).lengths
    past = (
        job.setting.history(episodes, job.traces).remaining(np.arange(len(episodes)), 0).sum(axis=1)
    )
    deviation = np.abs(lengths - lengths.mean()) + np.abs(past - past.mean())
    first = int(np.where(lengths > 0, deviation, np.inf).argmin())
    typical = episodes[first : first + 1]
    _request_seconds(job, typical, 0)  # This loads or compiles the solver.
    # CBC gains nothing from a batch.
    batch = typical if job.setting.solver == "cbc" else episodes
    return _request_seconds(job, batch, seconds) * float(lengths.mean())


def _request_seconds(job: PolicyJob, episodes: range, seconds: float) -> float:
    """Measure the time per request, by running a batch for about `seconds`."""
    setting, started = job.setting, time.perf_counter()
    assert isinstance(setting, EpisodeSetting)
    online = setting.online(episodes)
    # A time-indexed LP shrinks as the episode goes on, and has its mean size halfway through.
    simulated = online.second_halves() if setting.problem.reusable else online
    policy = job.policy.start(setting.context(episodes, job.traces))
    transitions = simulate(setting.environment(episodes, simulated), policy)
    next(transitions, None)
    set_up, decisions = time.perf_counter(), 0
    for requests, _, _ in transitions:
        decisions += len(requests)
        if time.perf_counter() - set_up > seconds:
            break
    per_decision = (time.perf_counter() - set_up) / max(decisions, 1)
    return (set_up - started) / max(len(online.types), 1) + per_decision
