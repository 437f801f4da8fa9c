"""Record episodes through the public policy interface, so that a plain loop can play them too."""

import pickle
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rabbi_cli import REJECT, Policy, load_spec, replay


class Problem(NamedTuple):
    """A problem with d resources, whose m options are numbered in the order of their types."""

    horizon: int
    capacity: np.ndarray  #: [d]
    option_type: np.ndarray  #: [m]
    reward: np.ndarray  #: [m]
    uses: np.ndarray  #: [m, d]
    duration: np.ndarray  #: [m]; the horizon if the stock is never returned


class Requests(NamedTuple):
    """N requests in their order of arrival. Each has the values of its first option, if needed."""

    periods: np.ndarray  #: [N]
    types: np.ndarray  #: [N]
    rewards: np.ndarray | None = None  #: [N]
    uses: np.ndarray | None = None  #: [N, d]


class Episode(NamedTuple):
    """Everything that a policy is given in an episode with one trace."""

    problem: Problem
    trace: Requests
    requests: Requests


class Recorder(Policy):
    """Reject every request of one episode, and write what was seen to a file of pickled tuples."""

    def __init__(self, context, path, own_values):
        super().__init__(context)
        self.path = Path(path)
        (trace,) = context.history.traces(0)
        if own_values:
            sample = context.history.sample(0)
            trace = (*trace, sample.rewards[:, 0], sample.uses[:, 0])
        header = tuple(_as_arrays(context.problem)), tuple(trace)
        self.path.write_bytes(pickle.dumps(header))

    def decide(self, requests):
        """Append the request to the file, in the order of the fields of `Requests`."""
        request = requests.period[0], requests.type[0], requests.rewards[0, 0], requests.uses[0, 0]
        with self.path.open("ab") as file:
            pickle.dump(request, file)
        return np.array([REJECT])


def _as_arrays(problem):
    counts = [len(options) for options in problem.options]
    options = [option for of_type in problem.options for option in of_type]
    return Problem(
        horizon=problem.horizon,
        capacity=np.array(problem.capacity, float),
        option_type=np.repeat(np.arange(len(counts)), counts),
        reward=np.array([option.reward for option in options]),
        uses=np.array([option.uses for option in options]),
        duration=np.array([option.duration or problem.horizon for option in options]),
    )


def record(config, settings, count, own_values=False):
    """Return the first `count` episodes of a spec that has one case, with one trace.

    With `own_values`, the trace has each request's reward and amounts.
    """
    episodes = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "episode.pickle")
        policy = (
            f"{{kind: python, class: '{Path(__file__).resolve()}:Recorder', label: recorder,"
            f" params: {{path: '{path}', own_values: {own_values}}}}}"
        )
        spec = load_spec(config, [*settings, f"policies=[{policy}]", "baseline=recorder"])
        for number in range(count):
            replay(spec, episode=number)
            episodes.append(_read_episode(path))
    return episodes


def _read_episode(path):
    requests = []
    with path.open("rb") as file:
        problem, trace = pickle.load(file)
        while file.peek(1):
            requests.append(pickle.load(file))
    columns = [np.array(column) for column in zip(*requests, strict=True)]
    return Episode(Problem(*problem), Requests(*trace), Requests(*columns))
