"""How numbers and labels are written, and read back."""

import math
import re
from collections.abc import Mapping, Sequence

#: The precision of every number that is written.
SIGNIFICANT_DIGITS = 10
#: Margins of error outside this range are written with an exponent.
_PLAIN_MARGINS = (1e-5, 1e12)
#: A whole number of this size or more is written with an exponent.
_LONGEST_INTEGER = 1e30


def format_number(number: float) -> str:
    """Format a number for a file. NaN becomes an empty string."""
    return "" if math.isnan(number) else f"{number + 0.0:.{SIGNIFICANT_DIGITS}g}"


def format_logged_number(number: float) -> str:
    """Format a number for a cleaned log: 15 digits keep the input, without floating-point noise."""
    return "" if math.isnan(number) else f"{number:.15g}"


def rounded(number: float) -> float | int:
    """Round a number as `format_number` does, for use in JSON."""
    value = float(format_number(number))
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def value_text(value: object) -> str:
    """Convert a typed value from a workbook or from JSON to the equivalent text."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < _LONGEST_INTEGER:
        return str(int(value))
    return "" if value is None else str(value)


def readable(number: float, digits: int = 4) -> str:
    """Format a number for display, with `digits` significant digits or its whole integer part."""
    if math.isnan(number):
        return ""
    is_long = 10 ** (digits - 1) <= abs(number) < 1e15
    return f"{number:,.0f}" if is_long else f"{number + 0.0:.{digits}g}"


def rough_duration(seconds: float) -> str:
    """Format a duration in a suitable unit, as an integer with at most two significant digits."""
    units = (("day", 86400), ("hour", 3600), ("minute", 60))
    unit, size = next((pair for pair in units if seconds >= 2 * pair[1]), ("second", 1))
    return counted(max(1, round(float(f"{seconds / size:.2g}"))), unit)


def counted(count: int, singular: str, plural: str = "") -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def joined(names: Sequence[str]) -> str:
    """Join names in the form `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def natural_key(value: float | str) -> tuple[object, ...]:
    """A sort key that compares numbers by value, even in names: `i2` < `i10`, `0.25` < `0.5`."""
    if not isinstance(value, str):
        return (value,)
    parts = re.split(r"((?<![\d.])0\.\d+|\d+)", value.casefold(), flags=re.ASCII)
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], value


def format_value(value: object) -> str:
    """Format a spec's value as one line of YAML."""
    if isinstance(value, dict):
        items = sorted((format_value(key), format_value(item)) for key, item in value.items())
        return "{" + ", ".join(f"{key}: {item}" for key, item in items) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(format_value, value)) + "]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return format_number(value) if isinstance(value, float) else str(value)


def assignments(values: Mapping[str, object]) -> str:
    """Format values in the form `resolves=3, scenarios=50`, in alphabetical order."""
    return ", ".join(f"{key}={format_value(values[key])}" for key in sorted(values))


def with_margin(value: float, high: float) -> str:
    """Format a value and its margin of error in the form `6.75 ± 0.67`.

    The margin has two significant digits, and the value has the same number of decimals.
    """
    if not _PLAIN_MARGINS[0] < (margin := high - value) < _PLAIN_MARGINS[1]:
        return readable(value) + (f" ± {margin:.2g}" if margin > 0 else "")
    decimals = max(0, 1 - math.floor(math.log10(margin)))
    return f"{value:,.{decimals}f} ± {margin:,.{decimals}f}"
