"""A calendar's jobs. Its one episode can't be cut, and has an entry for each week."""

from rabbi_cli.results.store import Arrays
from rabbi_cli.runner.batch_sizes import Stopwatch
from rabbi_cli.runner.jobs import HindsightJob, PolicyJob
from rabbi_cli.simulation.backtest import benchmark_figures, policy_figures
from rabbi_cli.simulation.hindsight import time_limit_advice
from rabbi_cli.support.errors import EpisodeError, TimeLimitError


class CalendarHindsightJob(HindsightJob):
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        try:
            return _of_one_episode(benchmark_figures(self.setting, episodes.start))
        except TimeLimitError:
            raise EpisodeError(0, time_limit_advice(self.setting)) from None


class CalendarPolicyJob(PolicyJob):
    def run(self, episodes: range, stopwatch: Stopwatch | None) -> Arrays:
        figures = policy_figures(self.setting, self.policy, episodes.start, self.traces)
        return _of_one_episode(figures | {"control_variate": 0 * figures["reward"]})


def _of_one_episode(figures: Arrays) -> Arrays:
    return {name: values[None] for name, values in figures.items()}
