"""Every value that `tune` tried, and a warning where the best was the smallest or largest."""

from collections import Counter
from typing import Any, NamedTuple

import pandas as pd

from rabbi_cli.plotting.study import Study, caption
from rabbi_cli.report.page_tables import PageTable, percent
from rabbi_cli.support.formatting import readable

#: With more cases than this, the table summarizes them instead of giving each a column.
_MAX_COLUMNS = 10

#: What run.json records of one policy's tuning, by the caption of the case.
_Records = dict[str, dict[str, Any]]


class Tuning(NamedTuple):
    """The page's section on tuning."""

    tables: list[PageTable]  #: one for each tuned policy
    warnings: list[str]  #: where a value beyond those that were tried may be better
    notes: list[str]  #: where the best value is at the limit of what the policy allows


def tuning_of(study: Study) -> Tuning:
    """Describe the tuning of a study's policies, as far as run.json records it."""
    tuning = Tuning(tables=[], warnings=[], notes=[])
    tuned = study.regret[study.regret["tuned"] != ""]
    for policy, cells in tuned.groupby("policy", sort=False):
        records = _records_of(study, cells)
        if not records:
            continue
        tuning.tables.append(_table(policy, records))
        tuning.warnings.extend(_edge_sentences(policy, records, at_limit=False))
        tuning.notes.extend(_edge_sentences(policy, records, at_limit=True))
    return tuning


def _records_of(study: Study, cells: pd.DataFrame) -> _Records:
    records = {}
    for cell in cells.to_dict("records"):
        record = study.record_of(cell)
        if "tuning" in record:
            case = caption({name: cell[name] for name in study.varying})
            records[case] = record["tuning"]
    return records


def _table(policy: str, records: _Records) -> PageTable:
    """Return the reward of each value that was tried, with each case's choice in bold."""
    by_case = {case: record["rewards"] for case, record in records.items()}
    tried = list(dict.fromkeys(value for rewards in by_case.values() for value in rewards))
    rewards = pd.DataFrame(by_case, index=tried, dtype=float)
    chosen = [record["chosen"] for record in records.values()]
    if len(records) > _MAX_COLUMNS:
        return _table_of_many_cases(policy, rewards, chosen)

    header = ["Value", *(case or "Reward" for case in records)]
    rows = [[value, *map(readable, rewards.loc[value])] for value in tried]
    bold = {(tried.index(value), column) for column, value in enumerate(chosen, start=1)}
    return PageTable(header, rows, text_columns=1, title=policy, bold=bold)


def _table_of_many_cases(policy: str, rewards: pd.DataFrame, chosen: list[str]) -> PageTable:
    best = rewards.max()
    shares = (rewards / best.where(best > 0)).mean(axis="columns")
    times_chosen = Counter(chosen)
    header = ["Value", f"Chosen, in {len(chosen):,} cases", "Mean share of the best reward"]
    rows = [[value, f"{times_chosen[value]:,}", percent(share)] for value, share in shares.items()]
    return PageTable(header, rows, text_columns=1, title=policy)


def _edge_sentences(policy: str, records: _Records, at_limit: bool) -> list[str]:
    """Name the parameters whose best value is the smallest or the largest.

    `at_limit` selects those that the policy allows to go no further, or else the others.
    """
    counts: Counter[tuple[str, str]] = Counter()
    for record in records.values():
        for edge in record["edges"]:
            if edge["at_limit"] == at_limit:
                counts[edge["parameter"], edge["side"]] += 1

    sentences = []
    for (parameter, side), count in counts.items():
        finding = f"For {policy}, the best {parameter} is the {side}"
        cases = f", in {count:,} of {len(records):,} cases" if len(records) > 1 else ""
        if at_limit:
            sentences.append(f"{finding} that the policy allows{cases}.")
        else:
            sentences.append(f"{finding} that was tried{cases}. A value beyond it may earn more.")
    return sentences
