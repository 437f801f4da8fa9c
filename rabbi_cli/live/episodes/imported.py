"""Live use of episodes that `rabbi import` made, whose stock is used up and then renewed."""

import math
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.calendar.timeline import ONLY_POOL
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.importing.episodes.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.episodes.requests import RequestType, bin_centre, reward_bins
from rabbi_cli.importing.fields import Fields
from rabbi_cli.importing.left_out import LeftOutRows
from rabbi_cli.importing.live_rows import RowReader
from rabbi_cli.live.commands import CONTROLS, MISSING_REWARD, Line
from rabbi_cli.live.left_out import left_out_of, refuse_unreadable
from rabbi_cli.model.problem import Option
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError


class ExportRow(NamedTuple):
    """A live row of the export, read as the import reads its rows."""

    episode: str
    period: int
    type: str
    reward: float | None  #: None if the import has no column of rewards
    option: Option  #: the one option of its type
    pool: str


class _Sale(NamedTuple):
    """One unit that a row used."""

    episode: int
    resource: int


class ImportedLog:
    """Reads rows of the export, and knows what the log's own rows have used."""

    def __init__(
        self, flags: ImportFlags, setting: EpisodeSetting, left_out: LeftOutRows | None
    ) -> None:
        self._flags = flags
        self._setting = setting
        self._labels = setting.arrivals.labels
        try:
            self.calendar = EpisodeCalendar.from_label(flags, self._labels[0])
        except ValueError:
            raise InputError("a spec with `import` needs the log that came with it") from None
        self.rows = RowReader(flags, CONTROLS)
        self._resources = {name: index for index, name in enumerate(setting.problem.resources)}
        # A pool that `--capacity` named may since have been spelt differently in the spec.
        distinct = [pool for pool in flags.named_pools() if pool in self._resources]
        self._pools = PoolNames(self._resources, distinct)
        self._left_out_sales = [] if left_out is None else self._sales_of(left_out)

    @classmethod
    def of(cls, variant: Variant, setting: EpisodeSetting) -> "ImportedLog | None":
        """Return the setting's imported log, or None if it has none.

        A row gives its own reward and amounts, which needs actions whose outcome is certain.
        """
        flags = variant.experiment.import_flags
        if flags is None or not setting.arrivals.labels or not setting.problem.dynamics.certain:
            return None
        return cls(flags, setting, left_out_of(variant.experiment))

    def label(self, given: Any) -> str:
        """Return the canonical label of an episode. The default is the one after the log."""
        calendar = self.calendar
        after_the_log = len(self._labels)
        number = after_the_log if given is None else calendar.episode_of(str(given))
        if number is None or number < 0:
            examples = f"from {calendar.label(0)} on, like {calendar.label(after_the_log)}"
            raise InputError(f"episode: expected the start of an episode, {examples}")
        return calendar.label(number)

    def read_row(self, line: Line, is_recorded: bool) -> ExportRow:
        """Read a line that has the export's columns. Only a recorded one may lack its reward."""
        calendar = self.calendar
        fields = self.rows.read(line)
        periods_since_start = int(calendar.periods(fields.time.clock)[0])
        episode, period = divmod(periods_since_start, calendar.length)
        if episode < 0:
            first = calendar.label(0)
            raise InputError(f"the request falls before the log's first episode, {first}")

        pool = None if fields.pool is None else self._pools.spelling(fields.pool[0])
        resource = pool or ONLY_POOL
        if resource not in self._resources:
            raise InputError(f"the spec has no capacity for the pool {resource!r}")

        reward = self._reward(fields, is_recorded)
        categories = tuple(column[0] for column in fields.categories)
        type = RequestType(pool, categories, None, None, self._binned(reward))
        return ExportRow(
            episode=calendar.label(episode),
            period=min(period, self._setting.problem.horizon - 1),
            type=type.name,
            reward=reward,
            option=type.option(calendar, self._resources),
            pool=resource,
        )

    def logged(self, episode: int) -> Traces | None:
        """Return the log's rows in an episode, which were all served."""
        if episode >= len(self._labels):
            return None
        return self._setting.online([episode])

    def used_by_left_out(self, episode: int) -> Floats:
        """[d] the stock that an episode has lost to rows that the import left out."""
        used = np.zeros(len(self._resources))
        for sale in self._left_out_sales:
            if sale.episode == episode:
                used[sale.resource] += 1
        return used

    def _reward(self, fields: Fields, is_recorded: bool) -> float | None:
        if not self._flags.reward:
            return None
        if math.isnan(fields.reward[0]) and not is_recorded:
            raise InputError(MISSING_REWARD)
        return float(np.nan_to_num(fields.reward[0]))

    def _binned(self, reward: float | None) -> float | None:
        """Return the centre of a reward's bin, which is the reward of its type."""
        if reward is None or reward <= 0:
            return None
        step = self._flags.reward_step
        (reward_bin,) = reward_bins(np.array([reward]), step)
        return bin_centre(reward_bin, step)

    def _sales_of(self, left_out: LeftOutRows) -> list[_Sale]:
        """Return what the rows left out have used, unless one of an open episode is unreadable."""
        rows = left_out.rows
        episodes = (rows.time.clock - self.calendar.origin) // self.calendar.episode
        last_logged = len(self._labels) - 1
        is_over = episodes < last_logged
        refuse_unreadable(left_out, ~is_over)
        sales = []
        for row, name in enumerate(rows.texts("resource")):
            pool = self._pools.spelling(name) or ONLY_POOL
            if not left_out.unreadable[row] and pool in self._resources:
                sales.append(_Sale(int(episodes[row]), self._resources[pool]))
        return sales
