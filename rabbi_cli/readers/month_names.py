"""The names of months and weekdays in other languages, from Unicode's locale data."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache

from babel.dates import get_day_names, get_month_names

LANGUAGES = (
    *("en", "de", "de_AT", "fr", "es", "it", "pt", "ca", "nl", "sv", "da", "nb", "is", "fi", "et"),
    *("lv", "lt", "pl", "cs", "sk", "sl", "hr", "hu", "ro", "bg", "ru", "uk", "el", "tr", "id"),
)
#: A word of at least three letters.
_WORD = re.compile(r"[^\W\d_]{3,}")
_ENGLISH = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def in_english(dates: list[str], language: str | None = None) -> list[str]:
    """Replace each name of a month in a column of dates by its English abbreviation.

    A word can mean different months, as `lis` does in Polish and Croatian. Unless the language is
    given, the column is read in those that know most of its words. Where they differ, a word stays.
    """
    words = _words_in(dates)
    if not words:
        return dates
    months = {word: _months_of("en").get(_folded(word)) for word in words}
    foreign = [word for word in words if months[word] is None]
    if foreign:
        languages = _best_languages(words) if language is None else [language]
        for word in foreign:
            meanings = {_months_of(other).get(_folded(word)) for other in languages} - {None}
            months[word] = meanings.pop() if len(meanings) == 1 else None
    return [_WORD.sub(lambda word: months[word[0]] or word[0], text) for text in dates]


def language_of(dates: Iterable[str]) -> str | None:
    """Return the language in which dates name their months, if they show one besides English."""
    words = _words_in(dates)
    if all(_folded(word) in _months_of("en") for word in words):
        return None
    languages = _best_languages(words)
    return languages[0] if len(languages) == 1 and languages != ["en"] else None


def month_number(abbreviation: str) -> int:
    """Return 1 for `jan`, and so on, or 0 for any other word."""
    return _ENGLISH.index(abbreviation) + 1 if abbreviation in _ENGLISH else 0


def is_weekday(word: str) -> bool:
    """Return whether a word is the name of a weekday, or its start, in any of the languages."""
    return any(_folded(word) in _weekdays_of(language) for language in LANGUAGES)


def _words_in(dates: Iterable[str]) -> set[str]:
    return {word for text in dates for word in _WORD.findall(text)}


def _best_languages(words: Iterable[str]) -> list[str]:
    folded = set(map(_folded, words))
    known = {language: len(folded & _months_of(language).keys()) for language in LANGUAGES}
    most = max(known.values())
    return [language for language in known if known[language] == most]


@cache
def _months_of(language: str) -> dict[str, str]:
    """Map each of a language's names for a month, and each start of one, to the English name."""
    meanings: dict[str, set[str]] = defaultdict(set)
    for context in ("format", "stand-alone"):
        for width in ("wide", "abbreviated"):
            for number, name in get_month_names(width, context, language).items():
                for start in _starts(name.split()[-1], 3):
                    meanings[start].add(_ENGLISH[number - 1])
    if language.startswith("de"):
        # Windows, and so Excel, has its own abbreviation for März.
        meanings["mrz"] = {"mar"}
    return {name: months.pop() for name, months in meanings.items() if len(months) == 1}


@cache
def _weekdays_of(language: str) -> set[str]:
    names = get_day_names("wide", locale=language).values()
    return {start for name in names for start in _starts(name, 2)}


def _starts(name: str, shortest: int) -> list[str]:
    name = _folded(name).rstrip(".")
    return [name[:length] for length in range(shortest, len(name) + 1)]


def _folded(word: str) -> str:
    """Remove a word's accents and capitals."""
    letters = unicodedata.normalize("NFD", word.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
