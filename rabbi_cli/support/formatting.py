"""How numbers and labels are written, and read back."""

import math
import re
from collections.abc import Mapping, Sequence

#: Of each number that is written.
SIGNIFICANT_DIGITS = 10
#: Margins outside these are written with an exponent.
_PLAIN_MARGINS = (1e-5, 1e12)


def format_number(number: float) -> str:
    """Nothing for a number that doesn't exist."""
    return "" if math.isnan(number) else f"{number + 0.0:.{SIGNIFICANT_DIGITS}g}"


def rounded(number: float) -> float | int:
    """The number that `format_number` writes, for JSON."""
    value = float(format_number(number))
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def cell_text(value: object) -> str:
    """A typed cell, from a workbook or from JSON, as the text that means the same."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


def readable(number: float, digits: int = 4) -> str:
    """For people: so many digits, or all those before the point."""
    if math.isnan(number):
        return ""
    is_long = 10 ** (digits - 1) <= abs(number) < 1e15
    return f"{number:,.0f}" if is_long else f"{number + 0.0:.{digits}g}"


def rough_duration(seconds: float) -> str:
    """A whole number with at most two significant digits, in a unit that suits it."""
    units = (("day", 86400), ("hour", 3600), ("minute", 60))
    unit, size = next((pair for pair in units if seconds >= 2 * pair[1]), ("second", 1))
    return counted(max(1, round(float(f"{seconds / size:.2g}"))), unit)


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def joined(names: Sequence[str]) -> str:
    """Such as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def natural_key(value: float | str) -> tuple[object, ...]:
    """Sorts numbers by size, also inside names: `i2` before `i10`, and `0.25` before `0.5`."""
    if not isinstance(value, str):
        return (value,)
    parts = re.split(r"((?<![\d.])0\.\d+|\d+)", value.casefold(), flags=re.ASCII)
    return [float(part) if place % 2 else part for place, part in enumerate(parts)], value


def format_value(value: object) -> str:
    """A value of a spec on one line, as YAML would have it."""
    if isinstance(value, dict):
        items = sorted((format_value(key), format_value(item)) for key, item in value.items())
        return "{" + ", ".join(f"{key}: {item}" for key, item in items) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(format_value, value)) + "]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return format_number(value) if isinstance(value, float) else str(value)


def assignments(values: Mapping[str, object]) -> str:
    """Such as `resolves=3, scenarios=50`, in alphabetical order."""
    return ", ".join(f"{key}={format_value(values[key])}" for key in sorted(values))


def with_margin(value: float, high: float) -> str:
    """Such as `6.75 ± 0.67`: the margin to two digits, and the value to the same place."""
    if not _PLAIN_MARGINS[0] < (margin := high - value) < _PLAIN_MARGINS[1]:
        return readable(value) + (f" ± {margin:.2g}" if margin > 0 else "")
    decimals = max(0, 1 - math.floor(math.log10(margin)))
    return f"{value:,.{decimals}f} ± {margin:,.{decimals}f}"
