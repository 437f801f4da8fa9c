"""The points of a calendar's sweep are backtested from one date, unless the spec gives `from`.

The default `from` follows the lag and the traces, but only results for the same weeks can be
compared.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.episodes import CalendarEpisodes
from rabbi_cli.calendar.log_spec import BookingsSpec
from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.experiment.edits import edited
from rabbi_cli.experiment.instances import instance_names
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.readers.times import clock_text


def has_default_start(variant: Variant) -> bool:
    """Whether a variant is a calendar whose spec doesn't give `arrivals.from`."""
    arrivals = variant.experiment.arrivals
    return isinstance(arrivals, BookingsSpec) and arrivals.backtest_from is None


def common_starts(variants: Sequence[Variant]) -> dict[str, str]:
    """Return the latest default `from` of each instance whose points have several."""
    by_instance: dict[str, list[Variant]] = defaultdict(list)
    for variant in variants:
        by_instance[variant.instance].append(variant)
    starts = {}
    for instance, points in by_instance.items():
        if all(map(has_default_start, points)):
            start = _common_start([_episodes_of(point).reported for point in points])
            if start is not None:
                starts[instance] = clock_text(start)
    return starts


def _common_start(backtests: Sequence[Backtest]) -> float | None:
    """Return the latest of the backtests' starts, or None if they should keep their own."""
    starts = {backtest.starts.first for backtest in backtests}
    if len(starts) == 1 or any(backtest.log.too_short for backtest in backtests):
        return None
    latest = max(starts)
    # A start that leaves a point without any request would stop the whole run.
    if not all((backtest.start_times >= latest).any() for backtest in backtests):
        return None
    return latest


def with_common_start(variant: Variant, starts: Mapping[str, str]) -> Variant:
    """Return the variant with a backtest that begins at its instance's common start, if any."""
    if variant.instance not in starts:
        return variant
    arrivals = variant.experiment.arrivals
    assert isinstance(arrivals, BookingsSpec)
    log = arrivals.starting_from(
        _episodes_of(variant).log, starts[variant.instance], max_weeks=variant.experiment.episodes
    )
    episodes = CalendarEpisodes(log)
    setting = replace(variant.settings[1], arrivals=episodes, history_source=episodes)
    return replace(variant, settings={1: setting})


def with_stated_starts(root: MappingNode, starts: Mapping[str, str]) -> MappingNode:
    """Return the spec with each instance's common start written as its `arrivals.from`."""
    names = instance_names(root)
    for instance, start in starts.items():
        prefix = f"instances.{instance}." if instance in names else ""
        root = edited(root, f"{prefix}arrivals.from", start, None)
    return root


def _episodes_of(variant: Variant) -> CalendarEpisodes:
    assert isinstance(variant.source, CalendarEpisodes)
    return variant.source
