"""regret.tex: mean regrets as booktabs tables, to \\input into a paper."""

import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from rabbi_cli.report.study import Study, groups, symbol
from rabbi_cli.text import shown, with_margin

#: What fits an article's page. More makes further tables.
_MOST_POLICIES, _MOST_ROWS = 5, 40
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "-": "-{}",
    "±": r"$\pm$",
    "∞": r"$\infty$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "λ": r"$\lambda$",
    "Λ": r"$\Lambda$",
}
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")


def escape(text: str) -> str:
    """Text that pdfLaTeX sets as it is. A character that it lacks stands as its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    base, *accents = list(unicodedata.normalize("NFD", character))
    latin = base.isascii() and len(accents) == 1 and accents[0] in _ACCENTS and character < "ž"
    if character.isascii() or latin or character in "ßæÆøØłŁœŒž€£–—":
        return character
    name = unicodedata.name(character, "").split()[-1:]
    if "α" <= character <= "ω" and character not in "ος":
        return f"$\\{name[0].lower()}$"
    if character in "ΓΔΘΞΠΣΦΨΩ":
        return f"$\\{name[0].title()}$"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def regret_tex(study: Study) -> str:
    keys = study.varying or ["instance"]
    rows = [
        (place, {row.policy: row for row in cell[["policy", "regret", "regret_high"]].itertuples()})
        for place, cell in groups(study.regret, keys)
    ]
    notes = [
        f"% Mean regret, with half the width of its {study.level} interval; a row's least in bold.",
        "% It needs \\usepackage{booktabs}.",
        *([] if study.run["complete"] else ["% The run is not complete."]),
    ]
    tables = [
        "\n".join(_table(keys, policies, part))
        for policies in _parts(study.policies, _MOST_POLICIES)
        for part in _parts(rows, _MOST_ROWS)
    ]
    return "\n".join(notes) + "\n" + ("\n\n\\medskip\n".join(tables) or "No results yet.") + "\n"


def _parts(items: Sequence[Any], size: int) -> list[Sequence[Any]]:
    return [items[first : first + size] for first in range(0, len(items), size)]


def _table(keys: list[str], policies: Sequence[str], rows: Sequence[Any]) -> Iterator[str]:
    heads = [f"${symbol(key)}$" if symbol(key) != key else escape(key) for key in keys]
    yield r"{\footnotesize\setlength{\tabcolsep}{4pt}\noindent"
    yield r"\begin{tabular}{" + "l" * len(keys) + "r" * len(policies) + "}"
    yield r"\toprule"
    yield " & ".join([*heads, *map(_heading, policies)]) + r" \\"
    yield r"\midrule"
    for place, results in rows:
        least = min(result.regret for result in results.values())
        names = [escape("∞" if value == float("inf") else shown(value)) for value in place.values()]
        cells = [_cell(results.get(policy), least) for policy in policies]
        yield " & ".join([*names, *cells]) + r" \\"
    yield r"\bottomrule"
    yield r"\end{tabular}}"


def _heading(label: str) -> str:
    """A long label breaks into lines, to keep its column narrow."""
    if len(label) <= 12:
        return escape(label)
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
