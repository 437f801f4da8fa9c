"""Each cell's main figures, as the terminal and a notebook show them."""

import math
from html import escape
from typing import Any, NamedTuple

from rabbi_cli.results.plain_tables import ColumnTable
from rabbi_cli.results.upper_bounds import upper_bound_notes
from rabbi_cli.support.formatting import format_value, natural_key, readable, with_margin

_MAX_ROWS = 200


class Overview(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    text_columns: int  #: how many leading columns hold text; the others hold numbers
    notes: list[str]


def overview(run: dict[str, Any], regret: ColumnTable) -> Overview:
    axes = ["instance", *run["sweep"], "scale", "traces"]
    keys = [*(axis for axis in axes if len(set(regret[axis])) > 1), "policy"]
    values = zip(*(regret[name].tolist() for name in regret), strict=True)
    cells = [dict(zip(regret, row, strict=True)) for row in values]
    cells.sort(key=lambda row: [natural_key(row[k]) for k in keys])
    rows = [
        [
            *(format_value(row[key]) for key in keys),
            readable(row["reward"]),
            "" if math.isnan(row["ratio"]) else f"{row['ratio']:.4f}",
            *(with_margin(row[name], row[f"{name}_high"]) for name in ("regret", "gain")),
        ]
        for row in cells[:_MAX_ROWS]
    ]
    notes = {
        "These are means per week. The report has the totals.": run.get("calendar"),
        f"regret.csv has {len(cells) - _MAX_ROWS:,} more rows.": len(cells) > _MAX_ROWS,
        "The run is not complete.": not run["complete"],
    }
    header = [*keys, "reward", "ratio", "regret", "gain"]
    applicable = [note for note, applies in notes.items() if applies]
    return Overview(header, rows, len(keys), [*upper_bound_notes(run), *applicable])


def overview_html(run: dict[str, Any], regret: ColumnTable) -> str:
    header, rows, text_columns, notes = overview(run, regret)

    def line(tag: str, texts: list[str]) -> str:
        sides = ["left"] * text_columns + ["right"] * (len(texts) - text_columns)
        cells = (
            f'<{tag} style="text-align: {side}">{escape(text)}</{tag}>'
            for side, text in zip(sides, texts, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>\n"

    caption = f"{run['name']}: means, with their {100 * run['confidence']:g}% confidence intervals."
    return (
        f"<table><caption>{escape(' '.join([caption, *notes]))}</caption>\n"
        f"<thead>{line('th', header)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
    )
