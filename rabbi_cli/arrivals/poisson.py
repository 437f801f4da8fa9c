"""A Poisson number of requests in each period, in random order."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Discriminator, Field, Tag

from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec
from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.arrivals.table import TableModel
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.probabilities import TypeRow, type_row
from rabbi_cli.support.streams import Streams, pick
from rabbi_cli.support.tolerances import TINY

#: An episode almost never has more requests than the mean plus this many standard deviations.
_DEVIATIONS = 4
#: Several rows of rates. A list of numbers alone is one row, so the JSON Schema excludes it here.
_Rows = Annotated[
    list[TypeRow], Field(json_schema_extra={"contains": {"type": ["array", "object"]}})
]


def _has_rows(rates: Any) -> bool:
    """Whether the spec gives several rows of rates, and not one for all periods."""
    return isinstance(rates, list) and any(isinstance(row, list | dict) for row in rates)


class PoissonSpec(ModelSpec):
    """Each type's mean requests per period, or rows of such rates stretched over the horizon."""

    kind: Literal["poisson"]
    rates: Annotated[
        Annotated[TypeRow, Tag("<one>")] | Annotated[_Rows, Tag("<list>")],
        Discriminator(lambda rates: "<list>" if _has_rows(rates) else "<one>"),
    ]

    def build(self, problem: Problem) -> ArrivalModel:
        rates: Any = self.rates
        if _has_rows(rates):
            rows = [type_row(row, problem.types, "rates", index) for index, row in enumerate(rates)]
        else:
            rows = [type_row(rates, problem.types, "rates")]
        return Poisson(TableModel(np.array(rows)))


@dataclass(frozen=True, eq=False)
class Poisson(ArrivalModel):
    """Each type's requests in a period are a Poisson count, whose mean is in the table."""

    table: TableModel

    @property
    def type_count(self) -> int:
        return self.table.type_count

    def multiple_per_period(self, horizon: int) -> bool:
        return True

    def rates(self, horizon: int, periods: range) -> Floats:
        return self.table.rates(horizon, periods)

    def rows_of(self, horizon: int, periods: range) -> tuple[Floats, Ints]:
        return self.table.rows_of(horizon, periods)

    def draw(self, horizon: int, streams: Streams) -> Traces:
        """Draw a Poisson number of requests for each period, and then a type for each request."""
        rows, row = self.rows_of(horizon, range(horizon))
        totals = rows.sum(axis=1)
        shares = rows / np.maximum(totals, TINY)[:, None]
        episodes = []
        for stream in range(len(streams)):
            rng = streams.generator(stream)
            periods = np.repeat(np.arange(horizon, dtype=np.int32), rng.poisson(totals[row]))
            types = pick(shares, row[periods], rng.random(len(periods)))
            # Rounding may leave a row's sum just short of 1.
            types = np.minimum(types, self.type_count - 1)
            episodes.append((periods, types.astype(np.int32)))
        return Traces.of(episodes)

    def max_requests(self, horizon: int) -> int:
        rows, row = self.rows_of(horizon, range(horizon))
        mean = rows.sum(axis=1)[row].sum()
        return math.ceil(mean + _DEVIATIONS * math.sqrt(mean))

    def guarantee(self, horizon: int) -> str:
        return no_guarantee("the paper assumes one request per period")
