"""The reward and occupancy of an allocation of a calendar's bookings, by week and by date."""

import numpy as np

from rabbi_cli.calendar.backtest import Backtest
from rabbi_cli.calendar.bookings import NO_POOL
from rabbi_cli.calendar.hindsight import Allocation, splits_a_booking
from rabbi_cli.calendar.inventory import Capacity
from rabbi_cli.calendar.loads import Steps, load
from rabbi_cli.simulation.setting import PolicyResults
from rabbi_cli.simulation.stock_record import recorded_periods
from rabbi_cli.support.arrays import Arrays, Bools, Floats, Ints, sums_by


class WeeklyTotals:
    """Totals over the backtested requests of a calendar. Each counts in the week of its start."""

    def __init__(self, backtest: Backtest) -> None:
        log = backtest.log
        self.requests = backtest.requests
        self._is_turned_away = backtest.is_turned_away
        self._calendar = log.calendar
        self._capacity = Capacity(log.problem)
        self._pools = range(len(log.problem.resources))
        self._local_time = log.local_time
        self._mondays = backtest.mondays
        self._midnights = backtest.midnights
        self._periods = backtest.periods
        self._types = len(log.problem.types)
        self._week = backtest.weeks
        self._week_of = backtest.week_of

    def sums(self, values: Floats | Bools) -> Floats:
        """Sum a value for each request by week, giving [weeks]."""
        return sums_by(self._week, values.astype(float), len(self._mondays))

    def sums_by_type(self, values: Floats | Bools) -> Floats:
        """Sum a value for each request by type, giving [n]."""
        return sums_by(self.requests.type, values.astype(float), self._types)

    def stock(self, allocation: Allocation) -> Floats:
        """Return the stock [periods, pools] at the recorded periods, from the first Monday on."""
        times = self._local_time.periods(self._mondays[0]) + recorded_periods(self._periods)
        loads = self.loads(allocation)
        free = [self._capacity.free(pool, loads[pool]).at(times) for pool in self._pools]
        return np.array(free).T

    def use(self, share: Floats | Bools) -> Floats:
        """Return the nights or hours [weeks] held by this share of each request, for all units."""
        lengths = (self.requests.end - self.requests.start) * self._calendar.units_per_period
        return self.sums(share * self.requests.quantity * lengths)

    def earnings(self, allocation: Allocation) -> dict[str, Floats]:
        """Return the totals for an allocation of bookings that were never cancelled.

        `occupied` has the shape [pools, dates], and the others [weeks].
        """
        share = allocation.served(self.requests.size)
        loads = self.loads(allocation)
        cost = self._overbooking_cost(loads)
        return {
            "reward": self.sums(share * self.requests.reward) - cost,
            "estimated_reward": self.sums(share * self._is_turned_away * self.requests.reward),
            "overbooking_cost": cost,
            "use": self.use(share),
            "occupied": self.peaks_by_date(loads),
        }

    def loads(self, allocation: Allocation) -> list[Steps]:
        """Return the units that an allocation holds in each pool, over time."""
        served = self.requests.take(allocation.booking)
        units = allocation.share * served.quantity
        loads = []
        for pool in self._pools:
            in_pool = allocation.pool == pool
            loads.append(load(served.start[in_pool], served.end[in_pool], units[in_pool]))
        return loads

    def peaks_by_date(self, loads: list[Steps]) -> Floats:
        """Return the most units [pools, dates] that are held at once on each date."""
        edges = self._local_time.periods(self._midnights)
        return np.array([pool_load.highest(edges) for pool_load in loads])

    def _overbooking_cost(self, loads: list[Steps]) -> Floats:
        """Return the cost [weeks]. Each pool is charged for its peak excess in each period."""
        costs = np.zeros(len(self._mondays))
        price = self._calendar.overbooking_cost
        if not price:
            return costs
        for pool in self._pools:
            overbooked = self._capacity.exceeded(pool, loads[pool])
            if overbooked is None:
                continue
            edges = np.arange(np.floor(overbooked.start), overbooked.end + 1)
            lowest_stock = self._capacity.free(pool, loads[pool]).lowest(edges)
            excess = np.maximum(-lowest_stock, 0)
            week = self._week_of(self._local_time.clock(edges[:-1]))
            costs += price * sums_by(week, excess, len(costs))
        return costs


def policy_results(backtest: Backtest, pool: Ints, had_room: Bools) -> PolicyResults:
    """Total a policy's decisions: the pool that each request got, or NO_POOL.

    The totals named `refused` count only the requests that were never cancelled.
    """
    weeks = WeeklyTotals(backtest)
    requests = backtest.requests
    accepted = pool != NO_POOL
    stays = accepted & requests.uncancelled
    refused = ~accepted & requests.uncancelled
    served = Allocation(np.flatnonzero(stays), pool[stays], np.ones(stays.sum()))
    totals = weeks.earnings(served) | {
        "served": weeks.sums(accepted),
        "control_variate": np.zeros(len(backtest.mondays)),
        "cancelled": weeks.sums(accepted & ~requests.uncancelled),
        "upgraded": weeks.sums(stays & (pool != requests.pool)),
        "refused": weeks.sums(refused),
        "refused_full": weeks.sums(refused & ~had_room),
        "refused_reward": weeks.sums(np.where(refused, requests.reward, 0)),
        "refused_use": weeks.use(refused),
    }
    details = {
        "requests_by_type": weeks.sums_by_type(np.ones(requests.size)),
        "served_by_type": weeks.sums_by_type(accepted),
        "reward_by_type": weeks.sums_by_type(np.where(stays, requests.reward, 0)),
        "stock": weeks.stock(served),
    }
    return PolicyResults(_as_batch(totals), _as_batch(details))


def benchmark_results(backtest: Backtest, best: Allocation) -> Arrays:
    """Total the hindsight optimum, and the log itself, in which every booking was served."""
    weeks = WeeklyTotals(backtest)
    requests = backtest.requests
    hindsight = weeks.earnings(best)
    is_logged = requests.uncancelled & ~backtest.is_turned_away
    is_lost = requests.uncancelled & backtest.is_turned_away
    kept = np.flatnonzero(is_logged)
    logged = Allocation(kept, requests.pool[kept], np.ones(len(kept)))
    totals = {f"hindsight_{name}": values for name, values in hindsight.items()}
    totals |= {
        "hindsight": hindsight["reward"],
        "splits": np.array(splits_a_booking(best)),
        "requests": weeks.sums(np.ones(requests.size)),
        "log_reward": weeks.sums(np.where(is_logged, requests.reward, 0)),
        "log_use": weeks.use(is_logged),
        "turned_away": weeks.sums(backtest.is_turned_away),
        "turned_away_reward": weeks.sums(np.where(is_lost, requests.reward, 0)),
        "turned_away_use": weeks.use(is_lost),
        "log_occupied": weeks.peaks_by_date(weeks.loads(logged)),
    }
    return _as_batch(totals)


def _as_batch(arrays: Arrays) -> Arrays:
    """Give each array a first axis for the episode, of which a calendar has one."""
    return {name: values[None] for name, values in arrays.items()}
