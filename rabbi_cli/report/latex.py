"""regret.tex: mean regrets as a booktabs table, to \\input into a paper.

The table needs no package but booktabs, so it can't be scaled. It gets the most generous layout
that fits the text of an `article`.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rabbi_cli.plotting.labels import has_math, split_at_dollars
from rabbi_cli.plotting.study import Study, given_name, groups, shown, symbol, with_minus
from rabbi_cli.report.latex_text import escape, unset_characters, width_of
from rabbi_cli.support.formatting import with_margin

#: The width of an article's text, in points.
_TEXT_WIDTH = 345
#: A column of names is at most this wide, in points, unless a single word is wider.
_MAX_NAME_WIDTH = 110
#: The points that are added to the width of a wrapped label, so that rounding can't narrow it.
_SLACK = 0.1
#: The lines of text that fit on a page. A table with more is continued in another.
_MAX_LINES = 44
#: A policy whose label would take more lines than this gets a number instead.
_MAX_HEADING_LINES = 4
#: A long label may break at a space, before a bracket, after = or within a dotted key.
_BREAKS = re.compile(r"(?=\()|(?<=[ =])|(?<=[^\W\d]\.)")
#: A command for a mean above its margin of error.
_STACKED = r"\def\stacked#1#2{\vtop{\ialign{\hfil##\cr\strut#1\cr\strut#2\cr}\kern2pt}}"


class _Layout(NamedTuple):
    """One way to set the table."""

    size: str  #: the command that sets the font's size
    em: float  #: in points
    padding: float  #: the points on each side of a column
    stacked: bool = False  #: whether each margin of error is below its mean
    numbered: bool = False  #: whether the columns have numbers, which a key explains

    def points(self, text: str) -> float:
        """Return a text's width on one line."""
        return self.em * width_of(text)

    @property
    def rows_per_page(self) -> int:
        """The number of cases that fit on a page below the longest heading."""
        lines = _MAX_LINES - _MAX_HEADING_LINES
        return lines // 2 if self.stacked else lines


#: The layouts, from the most generous to the tightest.
_LAYOUTS = (
    _Layout(r"\footnotesize", em=8.5, padding=4),
    _Layout(r"\footnotesize", em=8.5, padding=3, stacked=True),
    _Layout(r"\footnotesize", em=8.5, padding=3, stacked=True, numbered=True),
    _Layout(r"\scriptsize", em=8, padding=1.5, stacked=True, numbered=True),
)


class _Alignment(NamedTuple):
    """How a wrapped label sits in its row."""

    anchor: str  #: `t` or `b`: whether its top or its bottom line is level with the row
    ragged: str  #: the side that isn't flush


_NAME = _Alignment(anchor="t", ragged="right")
_HEADING_OF_NAMES = _Alignment(anchor="b", ragged="right")
_HEADING_OF_NUMBERS = _Alignment(anchor="b", ragged="left")


class _Cell(NamedTuple):
    text: str  #: such as `6.75 ± 0.67`
    best: bool

    def lines(self, layout: _Layout) -> list[str]:
        """Return the text on one line or, in a stacked layout, the mean and its margin on two."""
        if layout.stacked:
            return self.text.replace(" ± ", " ±").split()
        return [self.text]


class _Case(NamedTuple):
    names: list[str]  #: its value of each dimension that varies
    cells: dict[str, _Cell]  #: by policy


def missing_characters(study: Study) -> list[str]:
    """Return the characters in the table's headings that LaTeX can only show as code points."""
    instances = [] if study.varying else study.regret["instance"].unique()
    return unset_characters("".join([*study.headings, *instances]))


def regret_tex(study: Study, math: bool) -> str:
    """Return the file's text. With `math`, `$…$` in a label stays a formula."""
    lines = [f"% Mean regret, with half the width of its {study.level} interval."]
    if study.has_upper_bound:
        lines.append("% It is measured against an upper bound.")
    lines.append("% The lowest regret in each case is bold.")
    lines.append(r"% It needs \usepackage{booktabs}.")
    if not study.run["complete"]:
        lines.append("% The run is not complete.")
    if study.policies:
        lines.append("\n\n\\medskip\n".join(_pages(study, math)))
    else:
        lines.append("No results yet.")
    return "\n".join(lines) + "\n"


def _pages(study: Study, math: bool) -> list[str]:
    """Give each policy a column or, if no layout has room for that, a row in each case."""
    keys = study.varying or ["instance"]
    cases = _cases(study, keys)
    for layout in _LAYOUTS:
        table = _Table(keys, study.policies, cases, layout, math)
        if table.fits_policy_columns():
            return table.with_policy_columns()
    return _Table(keys, study.policies, cases, _LAYOUTS[0], math).with_policy_rows()


def _cases(study: Study, keys: list[str]) -> list[_Case]:
    cases = []
    for key_values, rows in groups(study.regret, keys):
        lowest = rows["regret"].min()
        cells = {
            row.policy: _Cell(with_margin(row.regret, row.regret_high), best=row.regret == lowest)
            for row in rows[["policy", "regret", "regret_high"]].itertuples()
        }
        names = [shown(value) for value in key_values.values()]
        cases.append(_Case(names, cells))
    return cases


class _Table:
    """The table in one layout. Its first columns name the case, by the dimensions in `keys`."""

    def __init__(
        self, keys: list[str], policies: list[str], cases: list[_Case], layout: _Layout, math: bool
    ) -> None:
        self._keys = keys
        self._policies = policies
        self._cases = cases
        self._layout = layout
        self._math = math

        self._policy_headings = policies
        if layout.numbered:
            self._policy_headings = [f"({number})" for number in range(1, len(policies) + 1)]
        #: The widths of the columns, in points.
        self._key_widths = [self._key_width(index) for index in range(len(keys))]
        self._policy_widths = [self._policy_width(index) for index in range(len(policies))]

    def fits_policy_columns(self) -> bool:
        """Whether a column for each policy fits the text's width, with no heading too tall."""
        if not self._layout.numbered:
            for policy, width in zip(self._policies, self._policy_widths, strict=True):
                if self._layout.points(policy) > _MAX_HEADING_LINES * width:
                    return False
        widths = [*self._key_widths, *self._policy_widths]
        between_columns = 2 * self._layout.padding * (len(widths) - 1)
        return sum(widths) + between_columns <= _TEXT_WIDTH

    def with_policy_columns(self) -> list[str]:
        """Return a table for each page, with a row for each case and a column for each policy."""
        header = self._key_headings()
        for heading, width in zip(self._policy_headings, self._policy_widths, strict=True):
            header.append(self._wrapped(heading, width, _HEADING_OF_NUMBERS))
        rows = []
        for case in self._cases:
            numbers = [self._number(case.cells.get(policy)) for policy in self._policies]
            rows.append(_row([*self._case_names(case), *numbers]))

        columns = "l" * len(self._keys) + "r" * len(self._policies)
        note = self._key_to_numbers() if self._layout.numbered else ""
        pages = _in_pages(rows, self._layout.rows_per_page)
        return [self._tabular(columns, header, page, note) for page in pages]

    def with_policy_rows(self) -> list[str]:
        """Return a table for each page, with a block for each case and a row for each policy."""
        width = self._name_width(self._policies, "policy")
        blocks = []
        for case in self._cases:
            names = self._case_names(case)
            rows = []
            for policy, cell in case.cells.items():
                label = self._wrapped(policy, width, _NAME)
                rows.append(_row([*names, label, self._number(cell)]))
                # Only the first row of a block names the case.
                names = [""] * len(names)
            blocks.append("\n".join([*rows, r"\addlinespace"]))

        columns = "l" * len(self._keys) + "lr"
        header = [*self._key_headings(), "policy", "regret"]
        lines_per_block = len(self._policies) + 1
        pages = _in_pages(blocks, max(1, _MAX_LINES // lines_per_block))
        return [self._tabular(columns, header, page) for page in pages]

    def _key_width(self, index: int) -> float:
        names = [case.names[index] for case in self._cases]
        return self._name_width(names, symbol(self._keys[index]))

    def _name_width(self, names: Sequence[str], heading: str) -> float:
        """Return the width of a column of names, which are wrapped only if they are long."""
        widest_name = max(map(self._layout.points, names))
        widest_word = max(map(self._widest_word, [*names, heading]))
        return max(min(widest_name, _MAX_NAME_WIDTH), widest_word)

    def _policy_width(self, index: int) -> float:
        """Return the width of a policy's column, which has room for each word of its heading."""
        policy = self._policies[index]
        cells = [case.cells[policy] for case in self._cases if policy in case.cells]
        widths = [self._widest_word(self._policy_headings[index])]
        for cell in cells:
            for line in cell.lines(self._layout):
                widths.append(self._layout.em * width_of(line, bold=cell.best))
        return max(widths)

    def _widest_word(self, label: str) -> float:
        return max(map(self._layout.points, self._words(label)))

    def _key_headings(self) -> list[str]:
        headings = []
        for key, width in zip(self._keys, self._key_widths, strict=True):
            if symbol(key) == given_name(key):
                headings.append(self._wrapped(symbol(key), width, _HEADING_OF_NAMES))
            else:
                headings.append(f"${symbol(key)}$")
        return headings

    def _case_names(self, case: _Case) -> list[str]:
        names = zip(case.names, self._key_widths, strict=True)
        return [self._wrapped(name, width, _NAME) for name, width in names]

    def _number(self, cell: _Cell | None) -> str:
        """Return a cell's entry, or a dash for a policy that didn't run on the case."""
        if cell is None:
            return "--"
        lines = [escape(with_minus(line)) for line in cell.lines(self._layout)]
        text = lines[0] if len(lines) == 1 else rf"\stacked{{{lines[0]}}}{{{lines[1]}}}"
        return rf"\textbf{{{text}}}" if cell.best else text

    def _key_to_numbers(self) -> str:
        """Return the paragraph that says which policy each numbered column shows."""
        pairs = zip(self._policy_headings, self._policies, strict=True)
        entries = "; ".join(f"{number}~{self._breakable(policy)}" for number, policy in pairs)
        return f"\n\\par\\nobreak\\smallskip\\noindent\\raggedright {entries}.\\par"

    def _tabular(self, columns: str, header: list[str], rows: list[str], note: str = "") -> str:
        """Return a table and the note below it, in a group that keeps their settings local."""
        layout = self._layout
        lines = [rf"{layout.size}\setlength{{\tabcolsep}}{{{layout.padding:g}pt}}%"]
        if layout.stacked:
            lines.append(_STACKED + "%")
        lines += [
            r"\noindent\begin{tabular}{@{}" + columns + "@{}}",
            r"\toprule",
            _row(header),
            r"\midrule",
            *rows,
            r"\bottomrule",
            r"\end{tabular}",
        ]
        return "{" + "\n".join(lines) + note + "}"

    def _wrapped(self, label: str, width: float, alignment: _Alignment) -> str:
        """Return a label, in a paragraph of this width if it doesn't fit on one line."""
        if self._layout.points(label) <= width:
            return self._typeset(label)
        box = rf"\parbox[{alignment.anchor}]{{{width + _SLACK:.1f}pt}}"
        return rf"{box}{{\ragged{alignment.ragged} {self._breakable(label)}\strut}}"

    def _breakable(self, label: str) -> str:
        """Return a label that LaTeX may break between any two of its words."""
        joined = r"\allowbreak{}".join(map(self._typeset, self._words(label)))
        return joined.replace(r" \allowbreak{}", " ")

    def _words(self, label: str) -> list[str]:
        """Split a label where a line may break. One with a formula stays whole."""
        if self._is_math(label):
            return [label]
        words = [word for word in _BREAKS.split(with_minus(label)) if word]
        return words or [""]

    def _typeset(self, label: str) -> str:
        if not self._is_math(label):
            return escape(with_minus(label))
        sources = []
        for index, part in enumerate(split_at_dollars(label)):
            is_formula = index % 2 == 1
            if is_formula:
                sources.append(f"${part}$")
            else:
                sources.append(escape(part.replace(r"\$", "$")))
        return "".join(sources)

    def _is_math(self, label: str) -> bool:
        return self._math and has_math(label)


def _row(entries: list[str]) -> str:
    return " & ".join(entries) + r" \\"


def _in_pages(rows: list[str], per_page: int) -> list[list[str]]:
    return [rows[first : first + per_page] for first in range(0, len(rows), per_page)]
