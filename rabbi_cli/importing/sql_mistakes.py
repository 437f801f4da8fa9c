"""Expressions that DuckDB evaluates without complaint, but not as their author meant."""

import re
from collections.abc import Iterator, Mapping
from itertools import permutations

import numpy as np

from rabbi_cli.experiment.import_flags import ColumnKind
from rabbi_cli.importing.values import ParsedColumns
from rabbi_cli.readers.dates import is_iso
from rabbi_cli.readers.rows import quote_name

#: Dividing by this or more is a change of unit, as from hours to days.
_UNIT_RATIO = 24


def mistakes(
    values: ParsedColumns, kinds: Mapping[str, ColumnKind], expression: str
) -> Iterator[str]:
    """Yield a message, with a remedy, for each mistake that these column types would cause."""
    expression = re.sub(r"'[^']*'", "''", expression)

    def search(pattern: str, *names: str) -> re.Match[str] | None:
        words = (rf"(?:{re.escape(quote_name(n))}|(?<!\w){re.escape(n)}(?!\w))" for n in names)
        return re.search(pattern.format(*words), expression, re.IGNORECASE)

    for name, kind in kinds.items():
        compared = kind == "text" and search(
            r"{0}\s*(<(?!>)|>|between\b)|(<|(?<!<)>)=?\s*{0}", name
        )
        if compared and _holds_dates_out_of_order(values, name):
            yield (
                f"{name} is text here, so its dates would be compared alphabetically; derive a "
                "date from it with --column, and compare that instead"
            )
        divided = kind == "interval" and search(r"{0}\)?\s*/+\s*\(?(\d+\.?\d*(?:e\d+)?)", name)
        if divided and float(divided[1]) >= _UNIT_RATIO:
            yield (
                f"{name} is a length of time, not a number, so dividing doesn't change its unit; "
                f"pass it to --duration as it is, or convert it to seconds with epoch({name})"
            )
    for later, earlier in permutations((name for name in kinds if kinds[name] == "date"), 2):
        if search(r"{0}\s*-\s*{1}", later, earlier):
            yield (
                f"{later} and {earlier} are dates here, so their difference would be a number; "
                f"for a length of time, subtract from {later}::TIMESTAMP"
            )


def _holds_dates_out_of_order(values: ParsedColumns, name: str) -> bool:
    """Return whether most values are dates, in a format that doesn't sort chronologically."""
    column, unreadable = values.sheet.column(name), values.parsed_dates(name).unreadable
    dates = [text for text, bad in zip(column.texts, unreadable, strict=True) if not bad]
    unsorted = any(re.search(r"\d\W.*\d", text) and not is_iso(text) for text in dates)
    return unsorted and bool(np.mean(unreadable[column.codes]) < 0.5)
