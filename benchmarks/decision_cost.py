"""The cost of one more decision: what a large run takes beyond a small one, per extra decision."""

import math

from benchmarks.commands import timed_run

#: The settings of a run that is nearly all start-up. It has the shortest horizon too, since each
#: period has a cost that the episodes of a batch share, and that cost isn't start-up.
SMALLEST = ("scaling=1", "episodes=2")

#: How often each run is timed. Other work on the machine only adds time, so the best one counts.
TURNS = 3


class DecisionCost:
    """The best times so far of a run with `settings`, and of one with `smaller` on top of those."""

    def __init__(self, config, settings, smaller=SMALLEST, workers=1):
        self._small = _RepeatedRun(config, [*settings, *smaller], workers)
        self._large = _RepeatedRun(config, settings, workers)
        # This fills the caches of compiled code, and isn't counted.
        timed_run(config, [*settings, *smaller], workers)

    def take_turn(self):
        """Time both runs once more."""
        self._small.repeat()
        self._large.repeat()

    @property
    def results(self):
        """The results of the large run."""
        return self._large.results

    @property
    def extra_decisions(self):
        """How many more decisions the large run makes."""
        return self._large.decisions - self._small.decisions

    @property
    def cpu_seconds(self):
        """The CPU time of one more decision."""
        return (self._large.cpu_seconds - self._small.cpu_seconds) / self.extra_decisions

    @property
    def seconds(self):
        """The elapsed time of one more decision."""
        return (self._large.seconds - self._small.seconds) / self.extra_decisions

    def __str__(self):
        return (
            f"{1e6 * self.cpu_seconds:,.2f} µs a decision, from {self._large.cpu_seconds:.1f} − "
            f"{self._small.cpu_seconds:.1f} s of CPU for {self.extra_decisions:,} more"
        )


class _RepeatedRun:
    """One run, and its best times so far."""

    def __init__(self, config, settings, workers):
        self._arguments = config, settings, workers
        self.seconds = math.inf
        self.cpu_seconds = math.inf
        self.results = None

    def repeat(self):
        timing, self.results = timed_run(*self._arguments)
        self.seconds = min(self.seconds, timing.seconds)
        self.cpu_seconds = min(self.cpu_seconds, timing.cpu_seconds)

    @property
    def decisions(self):
        return int(self.results.episodes["requests"].sum())


def alternate(*costs, turns=TURNS):
    """Let several costs take their turns alternately, since a machine's speed drifts."""
    for _ in range(turns):
        for cost in costs:
            cost.take_turn()
