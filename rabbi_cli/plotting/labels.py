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

#: Font sizes are given in points.
POINTS_PER_INCH = 72

#: The fewest and the most characters in a line of a policy's label.
_MIN_LINE_LENGTH = 12
_MAX_LINE_LENGTH = 40
#: In a narrow figure, such a line has this many characters for each inch of the figure's width.
_CHARACTERS_PER_INCH = 7


def split_at_dollars(text: str) -> list[str]:
    """Split a text at unescaped `$` signs. If it `has_math`, every second part is a formula."""
    return re.split(r"(?<!\\)\$", text)


def has_math(text: str) -> bool:
    """Whether a text contains a formula, by Matplotlib's rule."""
    dollars = len(split_at_dollars(text)) - 1
    return dollars > 0 and dollars % 2 == 0


def check_math(texts: Iterable[str]) -> None:
    """Raise InputError if one of the texts has a formula that can't be typeset."""
    for text in filter(has_math, texts):
        try:
            MathTextParser("path").parse(text)
        except (ValueError, RecursionError) as error:
            # The last line is like "ParseException: Unknown symbol  (at char 0)".
            last_line = str(error).strip().splitlines()[-1]
            _, _, cause_and_place = last_line.partition(": ")
            cause, _, _ = cause_and_place.partition("  (at")
            raise InputError(f"the label {text!r} can't be typeset: {cause or error}") from None


def wrapped(label: str, width: int | None = None, lines: int = 3) -> str:
    """Wrap a label. One with a formula is never wrapped, and a dotted key breaks after a dot."""
    if _is_typeset(label):
        check_math([label])
        return label
    label = with_minus(label)
    if width is None:
        width = _usual_line_length()
    if " " in label or len(label) <= width:
        return textwrap.fill(label, width, max_lines=lines)
    with_spaces = label.replace(".", ". ")
    return textwrap.fill(with_spaces, width, max_lines=lines).replace(". ", ".")


def inches(label: str, size: float | str) -> float:
    """Return the width of a label in inches, at a font size."""
    font = FontProperties(size=size)
    widest = 0.0
    for line in label.splitlines():
        width, _, _ = text_to_path.get_text_width_height_descent(line, font, _is_typeset(line))
        widest = max(widest, width)
    return widest / POINTS_PER_INCH


def _usual_line_length() -> int:
    size = figure_size()
    if size is None:
        return _MAX_LINE_LENGTH
    fitting = int(_CHARACTERS_PER_INCH * size.width)
    return max(_MIN_LINE_LENGTH, min(_MAX_LINE_LENGTH, fitting))


def _is_typeset(label: str) -> bool:
    return bool(mpl.rcParams["text.parse_math"]) and has_math(label)
