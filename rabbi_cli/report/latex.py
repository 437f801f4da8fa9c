"""regret.tex: mean regrets as a booktabs table, to \\input into a paper.

The table needs no package but booktabs, so it can't be scaled. It gets the most generous layout
that fits the text of an `article`.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rabbi_cli.plotting.labels import has_math, split_at_dollars
from rabbi_cli.plotting.study import Study, given_name, groups, shown, symbol, with_minus
from rabbi_cli.report.latex_text import escape, unset_characters, width_of
from rabbi_cli.support.formatting import with_margin

#: In points: the width of an article's text, and the widest column of names.
_TEXT_WIDTH, _MAX_NAME_WIDTH = 345, 110
#: The lines of text that fit on a page. A table with more is continued in another.
_MAX_LINES = 44
#: A policy whose label would take more lines than this gets a number instead.
_MAX_HEADING_LINES = 4
#: A long label may break at a space, before a bracket, after = or within a dotted key.
_BREAKS = re.compile(r"(?=\()|(?<=[ =])|(?<=[^\W\d]\.)")
#: A command for a mean above its margin of error.
_STACKED = r"\def\stacked#1#2{\vtop{\ialign{\hfil##\cr\strut#1\cr\strut#2\cr}\kern2pt}}"


class _Layout(NamedTuple):
    size: str  #: the command that sets the font's size
    em: float  #: in points
    padding: float  #: the points on each side of a column
    stacked: bool = False  #: whether each margin of error is below its mean
    numbered: bool = False  #: whether the columns have numbers, which a key explains


_LAYOUTS = (
    _Layout(r"\footnotesize", 8.5, 4),
    _Layout(r"\footnotesize", 8.5, 3, stacked=True),
    _Layout(r"\footnotesize", 8.5, 3, stacked=True, numbered=True),
    _Layout(r"\scriptsize", 8, 1.5, stacked=True, numbered=True),
)


class _Cell(NamedTuple):
    text: str  #: such as `6.75 ± 0.67`
    best: bool

    def lines(self, layout: _Layout) -> list[str]:
        return self.text.replace(" ± ", " ±").split() if layout.stacked else [self.text]


class _Case(NamedTuple):
    names: list[str]  #: its value of each dimension that varies
    cells: dict[str, _Cell]  #: by policy


def missing_characters(study: Study) -> list[str]:
    """The characters in the table's headings that LaTeX can only show as code points."""
    instances = [] if study.varying else study.regret["instance"].unique()
    return unset_characters("".join([*study.headings, *instances]))


def regret_tex(study: Study, math: bool) -> str:
    """Return the file's text. With `math`, `$…$` in a label stays a formula."""
    notes = [
        f"% Mean regret, with half the width of its {study.level} interval.",
        *(["% It is measured against an upper bound."] if study.has_upper_bound else []),
        "% The lowest regret in each case is bold.",
        "% It needs \\usepackage{booktabs}.",
        *([] if study.run["complete"] else ["% The run is not complete."]),
    ]
    text = _Table(study, math).text() if study.policies else "No results yet."
    return "\n".join([*notes, text, ""])


class _Table:
    def __init__(self, study: Study, math: bool) -> None:
        self._keys, self._policies = study.varying or ["instance"], study.policies
        self._math = math
        self._cases = []
        for key_values, rows in groups(study.regret, self._keys):
            cells = {
                row.policy: _Cell(
                    with_margin(row.regret, row.regret_high), row.regret == rows["regret"].min()
                )
                for row in rows[["policy", "regret", "regret_high"]].itertuples()
            }
            self._cases.append(_Case([shown(value) for value in key_values.values()], cells))

    def text(self) -> str:
        """Give each policy a column or, if no layout has room for that, a row in each case."""
        layout = next(filter(self._fits, _LAYOUTS), None)
        tables = self._with_policy_rows() if layout is None else self._with_policy_columns(layout)
        return "\n\n\\medskip\n".join(tables)

    def _fits(self, layout: _Layout) -> bool:
        widths = self._policy_widths(layout)
        if not layout.numbered:
            for policy, width in zip(self._policies, widths, strict=True):
                if layout.em * width_of(policy) > _MAX_HEADING_LINES * width:
                    return False
        columns = [*self._key_widths(layout), *widths]
        return sum(columns) + 2 * layout.padding * (len(columns) - 1) <= _TEXT_WIDTH

    def _key_widths(self, layout: _Layout) -> list[float]:
        widths = []
        for index, key in enumerate(self._keys):
            names = [case.names[index] for case in self._cases]
            widths.append(self._name_width(names, symbol(key), layout))
        return widths

    def _name_width(self, names: Sequence[str], heading: str, layout: _Layout) -> float:
        """Return the width of a column of names, which are wrapped only if they are long."""
        longest = min(layout.em * max(map(width_of, names)), _MAX_NAME_WIDTH)
        words = (word for text in (*names, heading) for word in self._words(text))
        return max(longest, layout.em * max(map(width_of, words)))

    def _policy_widths(self, layout: _Layout) -> list[float]:
        widths = []
        for policy, heading in zip(self._policies, self._headings(layout), strict=True):
            cells = [case.cells[policy] for case in self._cases if policy in case.cells]
            numbers = [width_of(line, cell.best) for cell in cells for line in cell.lines(layout)]
            widths.append(layout.em * max(*numbers, *map(width_of, self._words(heading))))
        return widths

    def _headings(self, layout: _Layout) -> list[str]:
        if layout.numbered:
            return [f"({number})" for number in range(1, len(self._policies) + 1)]
        return self._policies

    def _with_policy_columns(self, layout: _Layout) -> Iterator[str]:
        labels = zip(self._headings(layout), self._policy_widths(layout), strict=True)
        header = self._key_headings(layout)
        header += [self._wrapped(label, width, layout, "b", "left") for label, width in labels]
        rows = []
        for case, names in zip(self._cases, self._case_names(layout), strict=True):
            cells = [_number(case.cells.get(policy), layout) for policy in self._policies]
            rows.append(_row([*names, *cells]))
        columns = "l" * len(self._keys) + "r" * len(self._policies)
        per_page = _MAX_LINES // 2 - 2 if layout.stacked else _MAX_LINES - 4
        for first in range(0, len(rows), per_page):
            table = _tabular(columns, header, rows[first : first + per_page], layout)
            yield f"{table}{self._key_to_numbers() if layout.numbered else ''}}}"

    def _key_to_numbers(self) -> str:
        labels = enumerate(map(self._breakable, self._policies), start=1)
        entries = "; ".join(f"({number})~{label}" for number, label in labels)
        return f"\n\\par\\nobreak\\smallskip\\noindent\\raggedright {entries}.\\par"

    def _with_policy_rows(self) -> Iterator[str]:
        layout = _LAYOUTS[0]
        width = self._name_width(self._policies, "policy", layout)
        header = [*self._key_headings(layout), "policy", "regret"]
        blocks = []
        for case, names in zip(self._cases, self._case_names(layout), strict=True):
            rows: list[str] = []
            for policy, cell in case.cells.items():
                label = self._wrapped(policy, width, layout, "t", "right")
                start = [""] * len(names) if rows else names
                rows.append(_row([*start, label, _number(cell, layout)]))
            blocks.append("\n".join([*rows, r"\addlinespace"]))
        per_page = max(1, _MAX_LINES // (len(self._policies) + 1))
        for first in range(0, len(blocks), per_page):
            part = blocks[first : first + per_page]
            yield _tabular("l" * len(self._keys) + "lr", header, part, layout) + "}"

    def _key_headings(self, layout: _Layout) -> list[str]:
        return [
            self._wrapped(symbol(key), width, layout, "b", "right")
            if symbol(key) == given_name(key)
            else f"${symbol(key)}$"
            for key, width in zip(self._keys, self._key_widths(layout), strict=True)
        ]

    def _case_names(self, layout: _Layout) -> Iterator[list[str]]:
        widths = self._key_widths(layout)
        for case in self._cases:
            names = zip(case.names, widths, strict=True)
            yield [self._wrapped(name, width, layout, "t", "right") for name, width in names]

    def _wrapped(self, label: str, width: float, layout: _Layout, anchor: str, ragged: str) -> str:
        """Return a label, in a paragraph of this width if it doesn't fit on one line."""
        if layout.em * width_of(label) <= width:
            return self._typeset(label)
        text = self._breakable(label)
        return rf"\parbox[{anchor}]{{{width + 0.1:.1f}pt}}{{\ragged{ragged} {text}\strut}}"

    def _breakable(self, label: str) -> str:
        joined = r"\allowbreak{}".join(map(self._typeset, self._words(label)))
        return joined.replace(r" \allowbreak{}", " ")

    def _words(self, label: str) -> list[str]:
        if self._math and has_math(label):
            return [label]
        return [word for word in _BREAKS.split(with_minus(label)) if word] or [""]

    def _typeset(self, label: str) -> str:
        if not (self._math and has_math(label)):
            return escape(with_minus(label))
        return "".join(
            f"${part}$" if index % 2 else escape(part.replace(r"\$", "$"))
            for index, part in enumerate(split_at_dollars(label))
        )


def _tabular(columns: str, header: list[str], rows: list[str], layout: _Layout) -> str:
    """Return a table, in a group that the caller closes."""
    lines = [
        rf"{{{layout.size}\setlength{{\tabcolsep}}{{{layout.padding:g}pt}}%",
        *([_STACKED + "%"] if layout.stacked else []),
        r"\noindent\begin{tabular}{@{}" + columns + "@{}}",
        r"\toprule",
        _row(header),
        r"\midrule",
        *rows,
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def _row(entries: list[str]) -> str:
    return " & ".join(entries) + r" \\"


def _number(cell: _Cell | None, layout: _Layout) -> str:
    if cell is None:
        return "--"
    lines = [escape(with_minus(line)) for line in cell.lines(layout)]
    text = lines[0] if len(lines) == 1 else rf"\stacked{{{lines[0]}}}{{{lines[1]}}}"
    return rf"\textbf{{{text}}}" if cell.best else text
