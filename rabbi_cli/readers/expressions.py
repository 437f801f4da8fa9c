"""Which columns an SQL expression reads."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from rabbi_cli.readers.rows import quote_name

#: A name for the result, and the SQL that computes it.
Definition = tuple[str, str]
#: A name in double quotes, or a string, whose content is captured.
_QUOTED = r"""'((?:[^']|'')*)'|"[^"]*\""""


@cache
def names_in(sql: str) -> tuple[str, ...]:
    """Return an expression's words and quoted names, ignoring strings and function names."""
    tokens = re.findall(r"""'[^']*'|"((?:[^"]|"")*)"|\d\w*|\w+\(|(\w+)""", sql)
    return tuple(filter(None, (quoted.replace('""', '"') or bare for quoted, bare in tokens)))


@cache
def strings_in(sql: str) -> tuple[str, ...]:
    """Return the strings that an expression has in single quotes."""
    tokens = re.findall(_QUOTED, sql)
    return tuple(string.replace("''", "'") for string in tokens)


@cache
def has_window(sql: str) -> bool:
    """Return whether an expression has a window function, whose result depends on other rows."""
    without_quotes = re.sub(_QUOTED, "", sql)
    return re.search(r"\bover\s*\(", without_quotes, re.IGNORECASE) is not None


def mentions(sql: str, column: str) -> bool:
    return column.casefold() in map(str.casefold, names_in(sql))


def needed_for(sql: str, definitions: Sequence[Definition]) -> list[Definition]:
    """Return the definitions that an expression depends on, directly or indirectly."""
    needed = [("", sql)]
    for name, definition in reversed(definitions):
        if any(mentions(later, name) for _, later in needed):
            needed.insert(0, (name, definition))
    return needed[:-1]


def definitions_needed(
    columns: Iterable[str], definitions: Sequence[Definition]
) -> list[Definition]:
    """Return the definitions that are needed to compute these columns."""
    return needed_for(" ".join(map(quote_name, columns)), definitions)


def read_by(definitions: Sequence[Definition], columns: Iterable[str]) -> list[str]:
    """Return the columns that at least one of the definitions reads."""
    return [name for name in columns if any(mentions(sql, name) for _, sql in definitions)]
