"""Every value that `tune` tried, and a warning where the best was the smallest or largest."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, caption, groups
from rabbi_cli.report.table import PageTable, percent
from rabbi_cli.support.formatting import readable

#: With more cases than this, the table summarises them instead of giving each a column.
_MAX_COLUMNS = 10


class Tuning(NamedTuple):
    tables: list[PageTable]
    warnings: list[str]
    notes: list[str]


def tuning_of(study: Study) -> Tuning:
    found = Tuning([], [], [])
    for key_values, cells in groups(study.regret[study.regret["tuned"] != ""], ["policy"]):
        records = {
            caption({name: row[name] for name in study.varying}): study.record_of(row)["tuning"]
            for row in cells.to_dict("records")
            if "tuning" in study.record_of(row)
        }
        if records:
            found.tables.append(_table(key_values["policy"], records))
            found.warnings.extend(
                _edges(key_values["policy"], list(records.values()), at_limit=False)
            )
            found.notes.extend(_edges(key_values["policy"], list(records.values()), at_limit=True))
    return found


def _table(policy: str, records: dict[str, dict[str, Any]]) -> PageTable:
    tried = list(dict.fromkeys(name for record in records.values() for name in record["rewards"]))
    rewards = pd.DataFrame(
        {case: record["rewards"] for case, record in records.items()}, tried, dtype=float
    )
    if len(records) > _MAX_COLUMNS:
        chosen = Counter(record["chosen"] for record in records.values())
        shares = (rewards / rewards.max().where(rewards.max() > 0)).mean(axis=1)
        rows = [[name, f"{chosen[name]:,}", percent(shares[name])] for name in tried]
        header = ["Value", f"Chosen, in {len(records):,} cases", "Mean share of the best reward"]
        return PageTable(header, rows, 1, policy)
    rows = [[name, *map(readable, rewards.loc[name])] for name in tried]
    bold = {(tried.index(record["chosen"]), 1 + i) for i, record in enumerate(records.values())}
    return PageTable(["Value", *(case or "Reward" for case in records)], rows, 1, policy, bold)


def _edges(policy: str, records: list[dict[str, Any]], at_limit: bool) -> list[str]:
    edges = (e for record in records for e in record["edges"] if e["at_limit"] == at_limit)
    sentences = []
    for (parameter, side), count in Counter((e["parameter"], e["side"]) for e in edges).items():
        bound = "the policy allows" if at_limit else "was tried"
        cases = f", in {count:,} of {len(records):,} cases" if len(records) > 1 else ""
        advice = "" if at_limit else " A value beyond it may earn more."
        sentences.append(
            f"For {policy}, the best {parameter} is the {side} that {bound}{cases}.{advice}"
        )
    return sentences
