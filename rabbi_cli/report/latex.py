"""regret.tex: mean regrets as booktabs tables, to \\input into a paper."""

from collections.abc import Iterator, Sequence
from typing import Any

from rabbi_cli.plotting.labels import has_math, split_at_dollars
from rabbi_cli.plotting.study import Study, given_name, groups, shown, symbol
from rabbi_cli.report.latex_text import escape, unset_characters
from rabbi_cli.support.formatting import with_margin

#: The size of table that fits an article's page. Larger results are split into several.
_MAX_POLICIES, _MAX_ROWS = 5, 40


def missing_characters(study: Study) -> list[str]:
    """The characters in the table's headings that LaTeX can only show as code points."""
    instances = [] if study.varying else study.regret["instance"].unique()
    return unset_characters("".join([*study.headings, *instances]))


def regret_tex(study: Study, math: bool) -> str:
    """With `math`, `$…$` in a label stays a formula."""
    keys = study.varying or ["instance"]
    rows = [
        (
            key_values,
            {row.policy: row for row in cell[["policy", "regret", "regret_high"]].itertuples()},
        )
        for key_values, cell in groups(study.regret, keys)
    ]
    notes = [
        f"% Mean regret, with half the width of its {study.level} interval.",
        "% The lowest regret in each row is bold.",
        "% It needs \\usepackage{booktabs}.",
        *([] if study.run["complete"] else ["% The run is not complete."]),
    ]
    tables = [
        "\n".join(_table(keys, policies, part, math))
        for policies in _parts(study.policies, _MAX_POLICIES)
        for part in _parts(rows, _MAX_ROWS)
    ]
    return "\n".join(notes) + "\n" + ("\n\n\\medskip\n".join(tables) or "No results yet.") + "\n"


def _parts(items: Sequence[Any], size: int) -> list[Sequence[Any]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _table(
    keys: list[str], policies: Sequence[str], rows: Sequence[Any], math: bool
) -> Iterator[str]:
    heads = [
        _text(symbol(key), math) if symbol(key) == given_name(key) else f"${symbol(key)}$"
        for key in keys
    ]
    yield r"{\footnotesize\setlength{\tabcolsep}{4pt}\noindent"
    yield r"\begin{tabular}{" + "l" * len(keys) + "r" * len(policies) + "}"
    yield r"\toprule"
    yield " & ".join([*heads, *(_heading(label, math) for label in policies)]) + r" \\"
    yield r"\midrule"
    for key_values, results in rows:
        least = min(result.regret for result in results.values())
        names = [_text(shown(value), math) for value in key_values.values()]
        cells = [_cell(results.get(policy), least) for policy in policies]
        yield " & ".join([*names, *cells]) + r" \\"
    yield r"\bottomrule"
    yield r"\end{tabular}}"


def _text(label: str, math: bool) -> str:
    if not (math and has_math(label)):
        return escape(label)
    return "".join(
        f"${part}$" if index % 2 else escape(part.replace(r"\$", "$"))
        for index, part in enumerate(split_at_dollars(label))
    )


def _heading(label: str, math: bool) -> str:
    """A long label breaks into lines, to keep its column narrow."""
    if len(label) <= 12 or (math and has_math(label)):
        return _text(label, math)
    return (
        r"\parbox[b]{7.2em}{\raggedleft "
        + escape(label).replace("(", r"\allowbreak(").replace("=", r"=\allowbreak{}")
        + "}"
    )


def _cell(result: Any, least: float) -> str:
    if result is None:
        return "--"
    text = with_margin(result.regret, result.regret_high).replace("±", r"$\pm$").replace("-", "$-$")
    return rf"\textbf{{{text}}}" if result.regret == least else text
