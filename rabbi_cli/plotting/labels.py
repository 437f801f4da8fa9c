"""Wrapping and measuring labels, which may contain formulas."""

import re
import textwrap
from collections.abc import Iterable

import matplotlib as mpl
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.textpath import text_to_path

from rabbi_cli.plotting.study import with_minus
from rabbi_cli.plotting.style import figure_size
from rabbi_cli.support.errors import InputError

#: The maximum number of characters in a line of a policy's label: in all, and per inch of a narrow
#: figure.
_MAX_LINE_WIDTH, _CHARACTERS_PER_INCH = 40, 7


def split_at_dollars(text: str) -> list[str]:
    """Split a text at unescaped `$` signs. If it `has_math`, every second part is a formula."""
    return re.split(r"(?<!\\)\$", text)


def has_math(text: str) -> bool:
    """Whether a text contains a formula, by Matplotlib's rule."""
    dollars = len(split_at_dollars(text)) - 1
    return dollars > 0 and dollars % 2 == 0


def check_math(texts: Iterable[str]) -> None:
    for text in filter(has_math, texts):
        try:
            MathTextParser("path").parse(text)
        except (ValueError, RecursionError) as error:
            cause = str(error).strip().splitlines()[-1].partition(": ")[2].partition("  (at")[0]
            raise InputError(f"the label {text!r} can't be typeset: {cause or error}") from None


def wrapped(label: str, width: int | None = None, lines: int = 3) -> str:
    """Wrap a label. One with a formula is never wrapped, and a dotted key breaks after a dot."""
    if _is_typeset(label):
        check_math([label])
        return label
    label = with_minus(label)
    if width is None:
        size = figure_size()
        width = (
            max(12, min(_MAX_LINE_WIDTH, int(_CHARACTERS_PER_INCH * size[0])))
            if size
            else _MAX_LINE_WIDTH
        )
    if " " in label or len(label) <= width:
        return textwrap.fill(label, width, max_lines=lines)
    return textwrap.fill(label.replace(".", ". "), width, max_lines=lines).replace(". ", ".")


def inches(label: str, size: float | str) -> float:
    """Return the width of a label in inches, at a font size."""
    font = FontProperties(size=size)
    widths = (
        text_to_path.get_text_width_height_descent(line, font, _is_typeset(line))[0]
        for line in label.splitlines()
    )
    return max(widths, default=0) / 72


def _is_typeset(label: str) -> bool:
    return bool(mpl.rcParams["text.parse_math"]) and has_math(label)
