"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.fields import LARGEST_NUMBER

_MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "nan", "nat", "-", "\\n"})
#: The advice for an ambiguous number such as 1,250 in a file to which `--decimal` doesn't apply.
SEPARATOR_ADVICE = "remove the thousands separator, or write more or fewer than three decimals"
_CURRENCY = re.compile(
    r"[A-Z]{0,2}\$|[£¥¢\u20a0-\u20bf]|zł|Kč|\bkr\b\.?"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR"
)
_CODES = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_POINT_STYLE = re.compile(
    r"[-+]?(?:[1-9]\d{0,2}(?:(?:,\d\d)*(?:,\d{3})+)(?:\.\d*)?|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)",
    re.ASCII,
)
_SWAP = str.maketrans(".,", ",.")


def are_present(texts: Iterable[str]) -> Bools:
    """Return which texts are neither empty nor a marker for a missing value."""
    return np.array([text.lower() not in _MISSING for text in texts], bool)


class Numbers:
    """A column's distinct texts, each parsed with a decimal point and with a decimal comma."""

    def __init__(self, sheet: Sheet, name: str) -> None:
        self._sheet, self._name = sheet, name
        self._column = sheet.column(name)
        self._currencies: dict[str, int] = {}
        readings = [
            self._parse_both_marks(code, text) for code, text in enumerate(self._column.texts)
        ]
        self._point, self._comma = np.array(readings).reshape(-1, 2).T
        self._needs_mark = any(point != comma for point, comma in readings)
        #: [texts] whether each text is neither a number nor a marker for a missing value.
        self.unreadable = np.isnan(self._point) & np.isnan(self._comma)
        self.unreadable &= are_present(self._column.texts)

    @property
    def currencies(self) -> list[str]:
        """The currencies whose signs the column has."""
        return list(self._currencies)

    def marks(self) -> set[str]:
        """Return each decimal mark that is the only valid one for some text."""
        point, comma = ~np.isnan(self._point), ~np.isnan(self._comma)
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}

    def values(self, mark: str | None, advice: str) -> Floats:
        """Return each row's number, or NaN. `mark` resolves an ambiguous text such as 1,234."""
        if len(self._currencies) > 1:
            (first, _), (_, code), *_ = self._currencies.items()
            raise self._sheet.text_error(self._name, code, f"is in a currency other than {first}")
        if not self._needs_mark:
            return self._point[self._column.codes]
        if len(required_marks := self.marks()) == 1:
            (mark,) = required_marks
        ambiguous = np.abs(self._point - self._comma) > 0
        if mark is None and self._sheet.delimiter != ";":
            ambiguous &= ["," in text for text in self._column.texts]
        if ambiguous.any() and (mark is None or len(required_marks) == 2):
            code = int(ambiguous.argmax())
            low, high = sorted([self._point[code], self._comma[code]], key=abs)
            raise self._sheet.text_error(self._name, code, f"may be {low:g} or {high:g}; {advice}")
        first, second = (self._comma, self._point) if mark == "," else (self._point, self._comma)
        return np.asarray(np.where(np.isnan(first), second, first), float)[self._column.codes]

    def _parse_both_marks(self, code: int, text: str) -> tuple[float, float]:
        if not _POINT_STYLE.fullmatch(text):
            text = unicodedata.normalize("NFKC", text)
            if currency := _CURRENCY.search(text):
                self._currencies.setdefault(_CODES.get(currency[0], currency[0]), code)
                text = text[: currency.start()].strip() + text[currency.end() :].strip()
            text = _SPACED_THOUSANDS.sub("", text).replace("−", "-")
            if text[:1] + text[-1:] == "()" or text[-1:] == "-":
                text = "-" + text.strip("()-")
        return _with_point(text), _with_point(text.translate(_SWAP))


def _with_point(text: str) -> float:
    number = float(text.replace(",", "")) if _POINT_STYLE.fullmatch(text) else math.nan
    return number if abs(number) <= LARGEST_NUMBER else math.nan


def why_not_a_number(text: str) -> str:
    """Return the end of a sentence that starts with a text that `Numbers` can't read."""
    if _POINT_STYLE.fullmatch(text):
        return f"is over the limit of {LARGEST_NUMBER:g} for a number"
    return "isn't a number"


def shared_mark(columns: Iterable[Numbers]) -> str | None:
    """Return a file's decimal mark, or None unless its columns show exactly one."""
    marks = {mark for column in columns for mark in column.marks()}
    return marks.pop() if len(marks) == 1 else None
