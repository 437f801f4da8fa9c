"""growth.csv, ranking.csv and summary.csv."""

from typing import Any

import numpy as np
import pandas as pd

from rabbi_cli.plotting.study import Study, given_name
from rabbi_cli.report.growth import RegretGrowth, growth_frame
from rabbi_cli.report.ranking import Ranking
from rabbi_cli.support.columns import REPORT_TABLES, column_name
from rabbi_cli.support.csv_files import csv_text
from rabbi_cli.support.formatting import format_value


def csv_files(study: Study, ranking: Ranking, growths: list[RegretGrowth]) -> dict[str, str]:
    tables = {"growth": growth_frame(growths), "ranking": ranking.cells}
    if study.regret["instance"].nunique() > 1:
        tables["summary"] = ranking.summary
    return {f"{name}.csv": _text(study, table, name) for name, table in tables.items()}


def _text(study: Study, table: pd.DataFrame, name: str) -> str:
    columns, axes = REPORT_TABLES[name], list(study.run["sweep"])
    given = list(map(given_name, axes))
    header = [*(column_name(column, given) for column in columns), *given]
    rows = table.reindex(columns=[*columns, *axes]).itertuples(index=False, name=None)
    return csv_text([header, *(list(map(_cell, row)) for row in rows)])


def _cell(value: Any) -> Any:
    return format_value(bool(value)) if isinstance(value, bool | np.bool_) else value
