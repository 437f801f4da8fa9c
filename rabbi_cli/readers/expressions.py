"""The text of SQL expressions: which columns they read, and how to write a name or a string.

This needs no SQL parser, so a spec can be checked without importing one.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache

#: A name for the result, and the SQL that computes it.
Definition = tuple[str, str]

#: Only names are captured. The other tokens are matched so that no name is found inside them.
_TOKEN = re.compile(
    r"""
      '[^']*'                           # a string
    | "(?P<quoted>(?:[^"]|"")*)"        # a name in quotes
    | \d\w*                             # a number
    | \w+\(                             # a function
    | (?P<bare>\w+)                     # a name or a keyword
    """,
    re.VERBOSE,
)
#: A string, whose content is captured, or a name in double quotes.
_QUOTED = re.compile(r"""'((?:[^']|'')*)'|"[^"]*\"""")
_WINDOW = re.compile(r"\bover\s*\(", re.IGNORECASE)


def quote_string(text: str) -> str:
    """Write a text as a string in SQL."""
    return "'" + text.replace("'", "''") + "'"


def quote_name(name: str) -> str:
    """Write a column's name in SQL, so that it may have spaces or be a keyword."""
    return '"' + name.replace('"', '""') + '"'


@cache
def names_in(sql: str) -> tuple[str, ...]:
    """Return an expression's words and quoted names, ignoring strings and function names."""
    names = []
    for token in _TOKEN.finditer(sql):
        if token["quoted"]:
            names.append(token["quoted"].replace('""', '"'))
        elif token["bare"]:
            names.append(token["bare"])
    return tuple(names)


@cache
def strings_in(sql: str) -> tuple[str, ...]:
    """Return the strings that an expression has in single quotes."""
    return tuple(string.replace("''", "'") for string in _QUOTED.findall(sql))


@cache
def has_window(sql: str) -> bool:
    """Return whether an expression has a window function, whose result depends on other rows."""
    without_quotes = _QUOTED.sub("", sql)
    return _WINDOW.search(without_quotes) is not None


def mentions(sql: str, column: str) -> bool:
    """Return whether an expression reads a column. SQL ignores letter case."""
    return column.casefold() in map(str.casefold, names_in(sql))


def read_by(definitions: Sequence[Definition], columns: Iterable[str]) -> list[str]:
    """Return the columns that at least one of the definitions reads."""
    return [name for name in columns if _any_mentions(definitions, name)]


def needed_for(sql: str, definitions: Sequence[Definition]) -> list[Definition]:
    """Return the definitions that an expression depends on, directly or indirectly."""
    needed: list[Definition] = []
    # A definition can only be used by those after it.
    for name, definition in reversed(definitions):
        if mentions(sql, name) or _any_mentions(needed, name):
            needed.insert(0, (name, definition))
    return needed


def definitions_needed(
    columns: Iterable[str], definitions: Sequence[Definition]
) -> list[Definition]:
    """Return the definitions that are needed to compute these columns."""
    return needed_for(" ".join(map(quote_name, columns)), definitions)


def _any_mentions(definitions: Sequence[Definition], column: str) -> bool:
    return any(mentions(sql, column) for _, sql in definitions)
