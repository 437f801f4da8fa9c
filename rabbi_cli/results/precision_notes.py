"""What a run with `precision` says of its cases: which reached it, and which ran out first."""

from collections.abc import Mapping
from typing import Any

from rabbi_cli.results.cell_result import case_name
from rabbi_cli.results.run_record import RunRecord
from rabbi_cli.support.formatting import counted, readable

#: A message names at most this many cases, so that it stays short in a large grid.
MAX_NAMED_CASES = 8

#: An entry of `cells` in run.json.
_CellRecord = Mapping[str, Any]


def precision_notes(run: RunRecord) -> list[str]:
    """Return the sentences about a run's `precision`, or none if it has no such key."""
    cells = _widest_cells(run)
    if not cells:
        return []
    outcome = shortfall_lines(run)
    # An unfinished run has no record of the cases that are still short of their precision.
    if not outcome and run["complete"]:
        outcome = [_reached_line(cells)]
    return outcome + _constant_regret_lines(run)


def shortfall_lines(run: RunRecord) -> list[str]:
    """Return a heading and a line for each case that `episodes` stopped first, the worst first."""
    cells = _widest_cells(run)
    short = [cell for cell in cells if not cell["precision"]["reached"]]
    if not short:
        return []
    short.sort(key=_shortfall, reverse=True)
    which = "the case" if len(cells) == 1 else f"{len(short):,} of the {len(cells):,} cases"
    lines = [f"The limit on `episodes` stopped {which} short of {_precision_text(short)}:"]
    lines += [_shortfall_line(cell) for cell in short[:MAX_NAMED_CASES]]
    if len(short) > MAX_NAMED_CASES:
        lines.append(f"run.json has {counted(len(short) - MAX_NAMED_CASES, 'more such case')}.")
    return lines


def share_text(share: float) -> str:
    """Format a half-width's share of its mean, as in `±5.25%`."""
    return f"±{readable(100 * share, digits=3)}%"


def _widest_cells(run: RunRecord) -> list[_CellRecord]:
    """Return, for each case with a precision, the cell that is furthest from it."""
    cells_by_case: dict[str, list[_CellRecord]] = {}
    for cell in run["cells"]:
        if "precision" in cell:
            cells_by_case.setdefault(_case_name(cell), []).append(cell)
    return [max(cells, key=_shortfall) for cells in cells_by_case.values()]


def _shortfall(cell: _CellRecord) -> tuple[bool, float]:
    """Return a sort key that grows with a cell's distance from its precision."""
    record = cell["precision"]
    share = float("inf") if record["share"] is None else record["share"]
    return not record["reached"], share / record["target"]


def _shortfall_line(cell: _CellRecord) -> str:
    record = cell["precision"]
    start = f"{_case_name(cell)}: after {counted(record['episodes'], 'episode')}, {cell['policy']}"
    if record["episodes"] == 1:
        return f"{start} has no interval."
    if record["share"] is None:
        return f"{start} has a mean regret of 0 or less, so more episodes may not help."
    line = f"{start} is at {share_text(record['share'])}"
    if record["episodes_needed"] is None:
        return f"{line}."
    interval_includes_zero = record["share"] >= 1
    doubt = ", unless its true regret is 0" if interval_includes_zero else ""
    return f"{line}, and needs about {record['episodes_needed']:,}{doubt}."


def _case_name(cell: _CellRecord) -> str:
    return case_name(cell["instance"], cell["sweep"], cell["scale"], float(cell["traces"]))


def _precision_text(cells: list[_CellRecord]) -> str:
    """Name the cases' precision, with its value unless a sweep varies that."""
    targets = {cell["precision"]["target"] for cell in cells}
    if len(targets) > 1:
        return "the precision"
    return f"the precision of {share_text(targets.pop())}"


def _reached_line(cells: list[_CellRecord]) -> str:
    counts = [cell["precision"]["episodes"] for cell in cells]
    episodes = counted(max(counts), "episode")
    if min(counts) < max(counts):
        episodes = f"{min(counts):,} to {episodes}"
    where = f" in {len(cells):,} cases" if len(cells) > 1 else ""
    return f"Every policy reached {_precision_text(cells)}{where}, with {episodes}."


def _constant_regret_lines(run: RunRecord) -> list[str]:
    """Say what an interval without any width leaves open."""
    records = [cell["precision"] for cell in run["cells"] if "precision" in cell]
    counts = [record["episodes"] for record in records if record["share"] == 0]
    if not counts:
        return []
    return [
        f"In {counted(len(counts), 'cell')} the regret never varied. That doesn't rule out a loss "
        f"that is too rare for {min(counts):,} episodes to show."
    ]
