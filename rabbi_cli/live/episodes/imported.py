"""Live use of episodes that `rabbi import` made, whose stock is used up and then renewed."""

import math
from typing import Any

import numpy as np

from rabbi_cli.calendar.pools import PoolNames
from rabbi_cli.calendar.timeline import ONLY_POOL
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.importing.episodes.episode_calendar import EpisodeCalendar
from rabbi_cli.importing.episodes.requests import RequestType, bin_centre, reward_bins
from rabbi_cli.importing.left_out import LeftOutRows
from rabbi_cli.importing.live_rows import RowReader
from rabbi_cli.live.commands import CONTROLS, MISSING_REWARD, Line
from rabbi_cli.live.episodes.request import EpisodeRequest
from rabbi_cli.live.left_out import left_out_of, refuse_unreadable
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import InputError


class ImportedLog:
    """Reads rows of the export, and knows what the log's own rows have used."""

    def __init__(
        self, flags: ImportFlags, setting: EpisodeSetting, left_out: LeftOutRows | None
    ) -> None:
        self._flags, self._setting, self._labels = flags, setting, setting.arrivals.labels
        try:
            self.calendar = EpisodeCalendar.from_label(flags, self._labels[0])
        except ValueError:
            raise InputError("a spec with `import` needs the log that came with it") from None
        self.rows = RowReader(flags, CONTROLS)
        self._resources = {name: index for index, name in enumerate(setting.problem.resources)}
        self._pools = PoolNames(self._resources)
        #: The episode and the resource of each row that the import left out.
        self._left_out = [] if left_out is None else self._sales_of(left_out)

    @classmethod
    def of(cls, variant: Variant, setting: EpisodeSetting) -> "ImportedLog | None":
        """Return None if the spec's log wasn't imported.

        A row gives its own reward and amounts, which needs actions whose outcome is certain.
        """
        flags = variant.experiment.import_flags
        if flags is None or not setting.arrivals.labels or not setting.problem.dynamics.certain:
            return None
        return cls(flags, setting, left_out_of(variant.experiment))

    def label(self, given: Any) -> str:
        """Return the canonical label of an episode. The default is the one after the log."""
        calendar, following = self.calendar, len(self._labels)
        number = following if given is None else calendar.episode_of(str(given))
        if number is None or number < 0:
            examples = f"from {calendar.label(0)} on, like {calendar.label(following)}"
            raise InputError(f"episode: expected the start of an episode, {examples}")
        return calendar.label(number)

    def request(self, line: Line, is_recorded: bool) -> tuple[EpisodeRequest, str]:
        """Read a row of the export. Returns the request and its pool."""
        fields, calendar, flags = self.rows.read(line), self.calendar, self._flags
        episode, period = divmod(int(calendar.periods(fields.time.clock)[0]), calendar.length)
        if episode < 0:
            first = calendar.label(0)
            raise InputError(f"the request falls before the log's first episode, {first}")
        pool = None if fields.pool is None else self._pools.spelling(fields.pool[0])
        if (pool or ONLY_POOL) not in self._resources:
            raise InputError(f"the spec has no capacity for the pool {pool or ONLY_POOL!r}")

        reward = centre = None
        if flags.reward:
            if math.isnan(fields.reward[0]) and not is_recorded:
                raise InputError(MISSING_REWARD)
            reward = float(np.nan_to_num(fields.reward[0]))
        if reward is not None and reward > 0:
            centre = bin_centre(reward_bins(fields.reward, flags.reward_step)[0], flags.reward_step)
        categories = tuple(column[0] for column in fields.categories)
        type = RequestType(pool, categories, None, None, centre)
        option = type.option(calendar, self._resources)
        period = min(period, self._setting.problem.horizon - 1)
        request = EpisodeRequest(calendar.label(episode), period, type.name, reward, option)
        return request, pool or ONLY_POOL

    def logged(self, episode: int) -> Traces | None:
        """Return the log's rows in an episode, which were all served."""
        return self._setting.online([episode]) if episode < len(self._labels) else None

    def used_by_left_out(self, episode: int) -> Floats:
        """[d] the stock that an episode has lost to rows that the import left out."""
        resources = [resource for number, resource in self._left_out if number == episode]
        return np.bincount(np.array(resources, int), minlength=len(self._resources)).astype(float)

    def _sales_of(self, left_out: LeftOutRows) -> list[tuple[int, int]]:
        rows, calendar = left_out.rows, self.calendar
        episodes = (rows.time.clock - calendar.origin) // calendar.episode
        is_over = episodes < len(self._labels) - 1
        refuse_unreadable(left_out, ~is_over)
        pools = [self._pools.spelling(pool) or ONLY_POOL for pool in rows.texts("resource")]
        return [
            (int(episodes[row]), self._resources[pool])
            for row, pool in enumerate(pools)
            if not left_out.unreadable[row] and pool in self._resources
        ]
