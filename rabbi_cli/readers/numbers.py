"""Numbers as people and spreadsheets write them, such as `1,234.5`, `1.234,5 €` or `(12)`."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from rabbi_cli.readers.sheet import Sheet
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.fields import LARGEST_NUMBER

#: The advice for an ambiguous number such as 1,250 in a file to which `--decimal` doesn't apply.
SEPARATOR_ADVICE = "remove the thousands separator, or write more or fewer than three decimals"

#: What programs write for a missing value, in lower case.
_MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "nan", "nat", "-", "\\n"})
_CURRENCY = re.compile(
    r"[A-Z]{0,2}\$|[£¥¢\u20a0-\u20bf]|zł|Kč|\bkr\b\.?"
    r"|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR"
)
#: A currency's sign and its code mean the same.
_CURRENCY_CODES = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD"}
#: The space or apostrophe in 1 234 or 1'234.
_THOUSANDS_GAP = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_WITH_DECIMAL_POINT = re.compile(
    r"""
    [-+]?
    (?: [1-9]\d{0,2} (?:,\d\d)* (?:,\d{3})+ (?:\.\d*)?   # 1,234.5, or 1,23,456 as in India
      | (?:\d+\.?\d* | \.\d+) (?:[eE][-+]?\d+)?          # 1234.5 or 1.2e3
    )
    """,
    re.ASCII | re.VERBOSE,
)
_SWAP_MARKS = str.maketrans(".,", ",.")


def are_present(texts: Iterable[str]) -> Bools:
    """Return which texts are neither empty nor a marker for a missing value."""
    return np.array([text.lower() not in _MISSING for text in texts], bool)


class Numbers:
    """A column's distinct texts, each parsed with a decimal point and with a decimal comma."""

    def __init__(self, sheet: Sheet, name: str) -> None:
        self._sheet = sheet
        self._name = name
        self._column = sheet.column(name)
        #: The code of the first text in each currency.
        self._currencies: dict[str, int] = {}
        texts = [self._plain(text, code) for code, text in enumerate(self._column.texts)]
        with_point = [_with_point(text) for text in texts]
        with_comma = [_with_point(text.translate(_SWAP_MARKS)) for text in texts]
        #: [texts] each text's number under each decimal mark, or NaN.
        self._point = np.array(with_point)
        self._comma = np.array(with_comma)
        is_no_number = np.isnan(self._point) & np.isnan(self._comma)
        #: [texts] whether each text is neither a number nor a marker for a missing value.
        self.unreadable = is_no_number & are_present(self._column.texts)

    @property
    def currencies(self) -> list[str]:
        """The currencies whose signs the column has."""
        return list(self._currencies)

    def marks(self) -> set[str]:
        """Return each decimal mark that is the only valid one for some text."""
        fits_point = ~np.isnan(self._point)
        fits_comma = ~np.isnan(self._comma)
        marks = set()
        if (fits_point & ~fits_comma).any():
            marks.add(".")
        if (fits_comma & ~fits_point).any():
            marks.add(",")
        return marks

    def values(self, mark: str | None, advice: str) -> Floats:
        """Return each row's number, or NaN.

        `mark` resolves an ambiguous text such as 1,234, unless the column shows its own mark.
        `advice` ends the error for such a text.
        """
        self._refuse_two_currencies()
        if (self._point == self._comma).all():
            return self._point[self._column.codes]
        own_marks = self.marks()
        if len(own_marks) == 1:
            (mark,) = own_marks
        if mark is None or len(own_marks) > 1:
            self._refuse_ambiguity(mark, advice)
        if mark == ",":
            numbers = np.where(np.isnan(self._comma), self._point, self._comma)
        else:
            numbers = np.where(np.isnan(self._point), self._comma, self._point)
        return numbers[self._column.codes]

    def _plain(self, text: str, code: int) -> str:
        """Reduce a text to a sign, digits, points and commas. Its currency is recorded."""
        if _WITH_DECIMAL_POINT.fullmatch(text):
            return text
        text = unicodedata.normalize("NFKC", text)
        currency = _CURRENCY.search(text)
        if currency:
            sign = currency[0]
            self._currencies.setdefault(_CURRENCY_CODES.get(sign, sign), code)
            text = text[: currency.start()].strip() + text[currency.end() :].strip()
        text = _THOUSANDS_GAP.sub("", text).replace("−", "-")
        # Accountants write a negative number as (12) or as 12-.
        is_in_brackets = text.startswith("(") and text.endswith(")")
        if is_in_brackets or text.endswith("-"):
            return "-" + text.strip("()-")
        return text

    def _refuse_two_currencies(self) -> None:
        if len(self._currencies) > 1:
            first, second = self.currencies[:2]
            cause = f"is in a currency other than {first}"
            raise self._sheet.text_error(self._name, self._currencies[second], cause)

    def _refuse_ambiguity(self, mark: str | None, advice: str) -> None:
        """Raise an error at the first text that has two values, if there is one."""
        fits_both = ~np.isnan(self._point) & ~np.isnan(self._comma)
        ambiguous = fits_both & (self._point != self._comma)
        # Files with decimal commas have semicolons between fields. Elsewhere, 1.250 is a decimal.
        if mark is None and self._sheet.delimiter != ";":
            ambiguous &= ["," in text for text in self._column.texts]
        if ambiguous.any():
            code = int(ambiguous.argmax())
            low, high = sorted([self._point[code], self._comma[code]], key=abs)
            raise self._sheet.text_error(self._name, code, f"may be {low:g} or {high:g}; {advice}")


def why_not_a_number(text: str) -> str:
    """Return the end of a sentence that starts with a text that `Numbers` can't read."""
    if _WITH_DECIMAL_POINT.fullmatch(text):
        return f"is over the limit of {LARGEST_NUMBER:g} for a number"
    return "isn't a number"


def shared_mark(columns: Iterable[Numbers]) -> str | None:
    """Return a file's decimal mark, or None unless its columns show exactly one."""
    marks: set[str] = set()
    for column in columns:
        marks |= column.marks()
    return marks.pop() if len(marks) == 1 else None


def _with_point(text: str) -> float:
    """Read a number with a decimal point. One that is invalid or too large is NaN."""
    if not _WITH_DECIMAL_POINT.fullmatch(text):
        return math.nan
    number = float(text.replace(",", ""))
    return number if abs(number) <= LARGEST_NUMBER else math.nan
