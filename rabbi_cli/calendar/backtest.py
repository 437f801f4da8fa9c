"""Backtest a policy on a calendar, and total its decisions by week."""

from collections.abc import Iterator

import numpy as np

from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.earnings import Allocation, WeeklyTotals
from rabbi_cli.calendar.hindsight import best_allocation, splits_a_booking
from rabbi_cli.model.requests import REJECT
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.episodes import simulate
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.arrays import Floats


def decisions(
    setting: Setting, spec: PolicySpec, episode: int, traces: float
) -> Iterator[tuple[int, bool]]:
    """Yield each backtested request's assigned pool (or NO_POOL), and whether there was room."""
    environment, context = setting.calendar(episode, traces)
    log = setting.bookings
    environment.schedule(log.bookings, log.backtested(episode), log.played(episode))
    with spec.running():
        for requests, _, outcome in simulate(environment, spec.start(context)):
            assert requests.interval is not None
            pool = NO_POOL if outcome.action[0] == REJECT else int(outcome.resource_index[0, 0])
            yield pool, bool(requests.interval.fits.any())


def policy_figures(
    setting: Setting, spec: PolicySpec, episode: int, traces: float
) -> dict[str, Floats]:
    """Return a policy's totals. Those named `refused` count only requests never cancelled."""
    weeks = WeeklyTotals(setting.bookings, episode)
    pool, had_room = np.array(list(decisions(setting, spec, episode, traces)), np.int64).T
    requests, accepted = weeks.requests, pool != NO_POOL
    stays, refused = accepted & requests.uncancelled, ~accepted & requests.uncancelled
    served = Allocation(np.flatnonzero(stays), pool[stays], np.ones(stays.sum()))
    return weeks.earnings(served) | {
        "served": weeks.sums(accepted),
        "cancelled": weeks.sums(accepted & ~requests.uncancelled),
        "upgraded": weeks.sums(stays & (pool != requests.pool)),
        "refused": weeks.sums(refused),
        "refused_full": weeks.sums(refused & (had_room == 0)),
        "refused_reward": weeks.sums(refused * requests.reward),
        "refused_use": weeks.use(refused),
        "requests_by_type": weeks.sums_by_type(np.ones(requests.size)),
        "served_by_type": weeks.sums_by_type(accepted),
        "reward_by_type": weeks.sums_by_type(stays * requests.reward),
        "stock": weeks.stock(served),
    }


def benchmark_figures(setting: Setting, episode: int) -> dict[str, Floats]:
    """Return the totals of the hindsight optimum and of the actual bookings.

    For the actual bookings, every request in the log counts as served.
    """
    weeks = WeeklyTotals(setting.bookings, episode)
    requests, kept = weeks.requests, np.flatnonzero(weeks.requests.uncancelled)
    best = best_allocation(setting, requests.take(kept))
    hindsight = weeks.earnings(best._replace(booking=kept[best.booking]))
    logged = Allocation(kept, requests.pool[kept], np.ones(len(kept)))
    return {f"hindsight_{name}": values for name, values in hindsight.items()} | {
        "hindsight": hindsight["reward"],
        "splits": np.array(splits_a_booking(best)),
        "requests": weeks.sums(np.ones(requests.size)),
        "log_reward": weeks.sums(requests.uncancelled * requests.reward),
        "log_use": weeks.use(requests.uncancelled),
        "log_occupied": weeks.peaks_by_date(weeks.loads(logged)),
    }
