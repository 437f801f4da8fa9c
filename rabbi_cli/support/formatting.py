"""How numbers and labels are written, and read back."""

import math
import re
from collections.abc import Mapping, Sequence

#: The precision of every number that is written.
SIGNIFICANT_DIGITS = 10
#: The precision of a cleaned log, which keeps the input's digits without floating-point noise.
_LOGGED_DIGITS = 15
#: Below this size, a float has all the digits of a whole number.
_EXACT_INTEGERS = 1e15
#: A whole number of this size or more is written with an exponent.
_LONGEST_INTEGER = 1e30
#: A margin of error is written with an exponent unless it is between these.
_SMALLEST_PLAIN_MARGIN = 1e-5
_LARGEST_PLAIN_MARGIN = 1e12
#: The seconds in each unit of a rough duration, from the longest unit down.
_UNIT_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
#: A number within a name: a fraction such as 0.25, or else digits. A split keeps the number.
_NUMBER_IN_NAME = re.compile(r"((?<![\d.])0\.\d+|\d+)", re.ASCII)


def format_number(number: float) -> str:
    """Format a number for a file. NaN becomes an empty string."""
    # Adding 0 turns −0 into 0.
    return "" if math.isnan(number) else f"{number + 0.0:.{SIGNIFICANT_DIGITS}g}"


def format_logged_number(number: float) -> str:
    """Format a number for a cleaned log. NaN becomes an empty string."""
    return "" if math.isnan(number) else f"{number:.{_LOGGED_DIGITS}g}"


def rounded(number: float) -> float | int:
    """Round a number as `format_number` does, for use in JSON."""
    value = float(format_number(number))
    return int(value) if value.is_integer() and abs(value) < _EXACT_INTEGERS else value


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
    is_long = 10 ** (digits - 1) <= abs(number) < _EXACT_INTEGERS
    return f"{number:,.0f}" if is_long else f"{number + 0.0:.{digits}g}"


def rough_duration(seconds: float) -> str:
    """Format a duration in a suitable unit, as an integer with at most two significant digits."""
    unit = next((unit for unit, size in _UNIT_SECONDS.items() if seconds >= 2 * size), "second")
    two_digits = float(f"{seconds / _UNIT_SECONDS[unit]:.2g}")
    return counted(max(1, round(two_digits)), unit)


def counted(count: int, singular: str, plural: str = "") -> str:
    """Format a count with its noun, as in `1 day` or `1,200 days`. The plural defaults to an s."""
    if count == 1:
        return f"{count:,} {singular}"
    return f"{count:,} {plural or singular + 's'}"


def joined(names: Sequence[str]) -> str:
    """Join names in the form `a, b and c`."""
    all_but_last = ", ".join(names[:-1])
    return " and ".join(filter(None, [all_but_last, names[-1]]))


def natural_key(value: float | str) -> tuple[object, ...]:
    """A sort key that compares numbers by value, even in names: `i2` < `i10`, `0.25` < `0.5`."""
    if not isinstance(value, str):
        return (value,)
    # Text and numbers alternate, starting with text.
    parts: list[str | float] = list(_NUMBER_IN_NAME.split(value.casefold()))
    parts[1::2] = [float(number) for number in parts[1::2]]
    return parts, value


def format_value(value: object) -> str:
    """Format a spec's value as one line of YAML."""
    if isinstance(value, dict):
        items = sorted((format_value(key), format_value(item)) for key, item in value.items())
        return "{" + ", ".join(f"{key}: {item}" for key, item in items) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(format_value, value)) + "]"
    if value is None:
        return "null"
    if isinstance(value, bool):
        return str(value).lower()
    return format_number(value) if isinstance(value, float) else str(value)


def assignments(values: Mapping[str, object]) -> str:
    """Format values in the form `resolves=3, scenarios=50`, in alphabetical order."""
    return ", ".join(f"{key}={format_value(values[key])}" for key in sorted(values))


def with_margin(value: float, high: float) -> str:
    """Format a value and its margin of error in the form `6.75 ± 0.67`.

    The margin has two significant digits, and the value has the same number of decimals.
    """
    margin = high - value
    if not margin > 0:
        return readable(value)
    if not _SMALLEST_PLAIN_MARGIN < margin < _LARGEST_PLAIN_MARGIN:
        return f"{readable(value)} ± {margin:.2g}"
    decimals = max(0, 1 - math.floor(math.log10(margin)))
    return f"{value:,.{decimals}f} ± {margin:,.{decimals}f}"
