"""Independent arrivals from a table of probabilities. `iid` is a table with one row."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec, OnePerPeriod
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.probabilities import TypeRow, TypeRows, probability_rows, type_probabilities


class IidSpec(ModelSpec):
    """The same probabilities in every period."""

    kind: Literal["iid"]
    probabilities: TypeRow

    def build(self, problem: Problem) -> ArrivalModel:
        row = type_probabilities(self.probabilities, problem.types, "probabilities")
        return TableModel(np.array([row]))


class TableSpec(ModelSpec):
    """Rows of probabilities, stretched over the horizon."""

    kind: Literal["table"]
    probabilities: TypeRows

    def build(self, problem: Problem) -> ArrivalModel:
        self._refuse_two_readings(len(problem.types))
        return TableModel(probability_rows(self.probabilities, problem.types))

    def _refuse_two_readings(self, types: int) -> None:
        """A flat list with a number for each type may be one row that lacks its brackets."""
        rows = self.probabilities
        if not isinstance(rows, list) or len(rows) != types or types == 1:
            return
        if all(isinstance(row, float) for row in rows):
            raise SpecError(
                f"these numbers could be one row for the {types:,} types, or {types:,} rows; "
                "write each row as a list",
                "probabilities",
            )


@dataclass(frozen=True, eq=False)
class TableModel(OnePerPeriod):
    """A table in which period t uses row ⌊t·rows/T⌋."""

    rows: Floats

    @property
    def type_count(self) -> int:
        return self.rows.shape[1]

    def rates(self, horizon: int, periods: range) -> Floats:
        rows, row = self.rows_of(horizon, periods)
        return rows[row]

    def rows_of(self, horizon: int, periods: range) -> tuple[Floats, Ints]:
        table_row = np.arange(periods.start, periods.stop) * len(self.rows) // horizon
        distinct, row = np.unique(table_row, return_inverse=True)
        return self.rows[distinct], row

    @property
    def _period_size(self) -> int:
        return 1
