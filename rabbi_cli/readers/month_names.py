"""The names of months and weekdays in other languages, from Unicode's locale data."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import chain

from babel.dates import get_day_names, get_month_names

#: The languages in which a date may name its month.
LANGUAGES = (
    "en", "de", "de_AT", "fr", "es", "it", "pt", "ca", "nl", "sv", "da", "nb", "is", "fi", "et",
    "lv", "lt", "pl", "cs", "sk", "sl", "hr", "hu", "ro", "bg", "ru", "uk", "el", "tr", "id",
)  # fmt: skip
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
    months = _english_months(words, language)

    def translated(word: re.Match[str]) -> str:
        return months.get(word[0], word[0])

    return [_WORD.sub(translated, text) for text in dates]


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
    return set(chain.from_iterable(map(_WORD.findall, dates)))


def _english_months(words: set[str], language: str | None) -> dict[str, str]:
    """Map each word that clearly names a month to the English abbreviation. English comes first."""
    english = _months_of("en")
    months = {word: english[_folded(word)] for word in words if _folded(word) in english}
    foreign = words - months.keys()
    if not foreign:
        return months
    languages = _best_languages(words) if language is None else [language]
    for word in foreign:
        meanings = _meanings(_folded(word), languages)
        if len(meanings) == 1:
            months[word] = meanings.pop()
    return months


def _meanings(word: str, languages: list[str]) -> set[str]:
    """Return the months that a word names in any of these languages."""
    return {months[word] for months in map(_months_of, languages) if word in months}


def _best_languages(words: Iterable[str]) -> list[str]:
    """Return the languages in which the most of these words name months."""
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
                # Catalan has `de gener` for January.
                last_word = name.split()[-1]
                for start in _starts(last_word, shortest=3):
                    meanings[start].add(_ENGLISH[number - 1])
    if language.startswith("de"):
        # Windows, and so Excel, has its own abbreviation for März.
        meanings["mrz"] = {"mar"}
    return {name: months.pop() for name, months in meanings.items() if len(months) == 1}


@cache
def _weekdays_of(language: str) -> set[str]:
    """Return a language's names for the weekdays, and each start of one."""
    weekdays: set[str] = set()
    for name in get_day_names("wide", locale=language).values():
        weekdays.update(_starts(name, shortest=2))
    return weekdays


def _starts(name: str, shortest: int) -> list[str]:
    """Return the ways to abbreviate a name, from its first few letters to all of them."""
    name = _folded(name).rstrip(".")
    return [name[:length] for length in range(shortest, len(name) + 1)]


def _folded(word: str) -> str:
    """Remove a word's accents and capitals."""
    letters = unicodedata.normalize("NFD", word.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
