"""Escape text so that pdfLaTeX typesets it without packages, in any font encoding."""

import unicodedata

_MATH = {
    "±": r"\pm",
    "∞": r"\infty",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "≈": r"\approx",
    "×": r"\times",
    "÷": r"\div",
    "·": r"\cdot",
    "−": "-",
    "√": r"\surd",
    "→": r"\to",
    "←": r"\gets",
    "↑": r"\uparrow",
    "↓": r"\downarrow",
    "•": r"\bullet",
    "°": r"^\circ",
    "′": "'",
    "µ": r"\mu",
    "λ": r"\lambda",
    "Λ": r"\Lambda",
    "ϵ": r"\epsilon",
    "ς": r"\varsigma",
    "ο": "o",
    **{c: f"^{digit}" for digit, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{c: f"_{digit}" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*`"},
    **{character: f"${command}$" for character, command in _MATH.items()},
    # These Greek capitals look like Latin ones, and LaTeX has no command for them.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "-": "-{}",
    "\xa0": "~",
    "\u202f": r"\,",
}
#: The characters that LaTeX typesets directly from UTF-8.
_KNOWN = set("ßæÆøØłŁœŒı€£¥¢–—‘’“”…§¶©®™†‡¡¿¼½¾‰ªº")
#: The characters that it typesets only in the font encoding T1.
_ONLY_T1 = set("ąĄęĘįĮųŲðÐþÞđĐŋŊ«»‹›„‚")
#: Each combining accent's command.
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
#: The widths of characters in ems, and the factor by which bold ones are wider.
_WIDTHS = {".,:;'[]il": 0.28, " -fj": 0.34, "()rst": 0.4, "cez": 0.45, "0123456789ago_": 0.5}
_WIDTHS |= {"mw": 0.84, "MW∞": 1.03}
_BOLD_WIDTH = 1.16


def escape(text: str) -> str:
    """A character that pdfLaTeX lacks is shown as its code point."""
    characters = unicodedata.normalize("NFC", text)
    return "".join(_set(c) or f"{{[}}U+{ord(c):04X}{{]}}" for c in characters)


def width_of(text: str, bold: bool = False) -> float:
    """Estimate a text's width in Computer Modern, in ems. The estimate errs on the wide side."""
    ems = sum(map(_character_width, text.strip()))
    return ems * _BOLD_WIDTH if bold else ems


def _character_width(character: str) -> float:
    if _set(character) is None:
        return width_of(escape(character))
    for characters, ems in _WIDTHS.items():
        if character in characters:
            return ems
    return 0.56 if character.islower() else 0.8


def unset_characters(text: str) -> list[str]:
    return sorted({c for c in unicodedata.normalize("NFC", text) if _set(c) is None})


def _set(character: str) -> str | None:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isascii() or character in _KNOWN:
        return character
    if character in _ONLY_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    name = unicodedata.name(character, "?").split()[-1]
    if "α" <= character <= "ω":
        return f"$\\{name.lower()}$"
    if character in "ΓΔΘΞΠΣΥΦΨΩ":
        return f"$\\{name.title()}$"
    base, *accents = list(unicodedata.normalize("NFD", character))
    if not (base.isascii() and base.isalpha() and len(accents) == 1):
        return None
    if accents == ["\u0326"]:
        return rf"\textcommabelow{{{base}}}"
    if (command := _ACCENTS.get(accents[0])) is None:
        return None
    # An accent above takes the place of the dot.
    base = f"\\{base}" if base in "ij" and command not in "dc" else base
    return f"\\{command}{{{base}}}"
