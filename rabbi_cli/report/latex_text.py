"""Escape text so that pdfLaTeX typesets it without packages, in any font encoding."""

import unicodedata

#: The characters that are set in math mode, with their commands.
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
    **{character: f"^{digit}" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{character: f"_{digit}" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}
#: The characters that have a fixed replacement.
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
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING DOT BELOW}": "d",
    "\N{COMBINING CEDILLA}": "c",
    "\N{COMBINING COMMA BELOW}": "textcommabelow",
}
#: The commands of the accents that go below their letter.
_ACCENTS_BELOW = ("d", "c", "textcommabelow")
#: The widths of groups of characters in Computer Modern, in ems.
_WIDTHS = {
    ".,:;'[]il": 0.28,
    " -fj": 0.34,
    "()rst": 0.4,
    "cez": 0.45,
    "0123456789ago_": 0.5,
    "mw": 0.84,
    "MW∞": 1.03,
}
#: The widths of any other small letter, and of any other character.
_SMALL_LETTER_WIDTH = 0.56
_OTHER_WIDTH = 0.8
#: The factor by which bold characters are wider.
_BOLD_FACTOR = 1.16


def escape(text: str) -> str:
    """Return the LaTeX source of a text. A character that pdfLaTeX lacks becomes its code point."""
    sources = []
    for character in unicodedata.normalize("NFC", text):
        code_point = f"{{[}}U+{ord(character):04X}{{]}}"
        sources.append(_source_of(character) or code_point)
    return "".join(sources)


def unset_characters(text: str) -> list[str]:
    """Return the characters of a text that pdfLaTeX lacks."""
    characters = set(unicodedata.normalize("NFC", text))
    return sorted(character for character in characters if _source_of(character) is None)


def width_of(text: str, bold: bool = False) -> float:
    """Estimate a text's width in Computer Modern, in ems. The estimate errs on the wide side."""
    ems = sum(map(_character_width, text.strip()))
    return ems * _BOLD_FACTOR if bold else ems


def _character_width(character: str) -> float:
    if _source_of(character) is None:
        return width_of(escape(character))
    for characters, ems in _WIDTHS.items():
        if character in characters:
            return ems
    return _SMALL_LETTER_WIDTH if character.islower() else _OTHER_WIDTH


def _source_of(character: str) -> str | None:
    """Return the LaTeX source of a character, or None if pdfLaTeX lacks it."""
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isascii() or character in _KNOWN:
        return character
    if character in _ONLY_T1:
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    if "α" <= character <= "ω":
        return f"$\\{_greek_name(character).lower()}$"
    if character in "ΓΔΘΞΠΣΥΦΨΩ":
        return f"$\\{_greek_name(character).title()}$"
    return _accented_letter(character)


def _greek_name(letter: str) -> str:
    """Return the last word of a name such as GREEK SMALL LETTER ALPHA."""
    return unicodedata.name(letter).split()[-1]


def _accented_letter(character: str) -> str | None:
    """Return the source of a Latin letter with one accent, or None for any other character."""
    letter, *accents = list(unicodedata.normalize("NFD", character))
    is_latin = letter.isascii() and letter.isalpha()
    if not is_latin or len(accents) != 1 or accents[0] not in _ACCENTS:
        return None
    command = _ACCENTS[accents[0]]
    if letter in "ij" and command not in _ACCENTS_BELOW:
        # An accent above takes the place of the dot.
        letter = f"\\{letter}"
    return f"\\{command}{{{letter}}}"
