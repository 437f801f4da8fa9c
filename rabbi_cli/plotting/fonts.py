"""Fonts for the characters that the style's own font lacks, such as Chinese or Japanese ones."""

import unicodedata
from collections.abc import Iterable
from contextlib import suppress

import matplotlib as mpl
from matplotlib import font_manager

#: The first words of the Unicode names of Chinese, Japanese and Korean characters.
_CJK_SCRIPTS = {"CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC", "FULLWIDTH", "BOPOMOFO"}
#: The Unicode categories of control and formatting characters, which need no font.
_INVISIBLE = ("Cc", "Cf")
#: A font of last resort has a box for every character, and TeX's fonts aren't in Unicode.
_UNUSABLE = (".", "LastResort", "cm")
#: The maximum number of characters that a warning lists.
_MAX_LISTED = 8


def add_fonts_for(texts: Iterable[str]) -> list[str]:
    """Add the installed fonts that the texts need. Returns the characters that no font has."""
    families = list(mpl.rcParams["font.family"])
    characters = set("".join(texts))
    missing = {each for each in characters if unicodedata.category(each) not in _INVISIBLE}
    for family in families:
        file = font_manager.findfont(font_manager.FontProperties(family=[family]))
        missing -= _drawn_by(file, missing)

    # Add the font that has the most of the missing characters, for as long as any has some.
    files = _installed_files() if missing else {}
    drawn = {family: _drawn_by(file, missing) for family, file in files.items()}
    while any(own & missing for own in drawn.values()):
        family = max(drawn, key=lambda name: len(drawn[name] & missing))
        families.append(family)
        missing -= drawn[family]
        if not files[family].lower().endswith(".ttf"):
            # Matplotlib can embed only TrueType outlines as Type 42.
            mpl.rcParams["pdf.fonttype"] = 3
    mpl.rcParams["font.family"] = families
    return sorted(missing)


def missing_font_advice(characters: list[str]) -> str:
    """Return the warning for characters that no installed font has."""
    scripts = {unicodedata.name(character, "?").split()[0] for character in characters}
    font = "a Noto font that has them (the package fonts-noto on Debian and Ubuntu)"
    if scripts & _CJK_SCRIPTS:
        font = "Noto Sans CJK (the package fonts-noto-cjk on Debian and Ubuntu)"
    return (
        f"no installed font has {described(characters)}, so the plots show boxes. Install {font}, "
        "and run `rabbi report` again."
    )


def described(characters: list[str]) -> str:
    """List some characters with their code points, for a message."""
    named = [f"{character} (U+{ord(character):04X})" for character in characters[:_MAX_LISTED]]
    return ", ".join(named) + (" and more" if len(characters) > _MAX_LISTED else "")


def _installed_files() -> dict[str, str]:
    """Return each family's upright font nearest to normal weight, sans-serif families first."""
    manager = font_manager.fontManager
    # Matplotlib's own list lacks the fonts that were installed since its first run.
    listed = {font.fname for font in manager.ttflist}
    for file in sorted(set(font_manager.findSystemFonts()) - listed):
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(file)

    def rank(font: font_manager.FontEntry) -> tuple[bool, bool, str, float]:
        weight = manager.score_weight(font.weight, "normal")
        return "Sans" not in font.name, "Mono" in font.name, font.name, weight

    files: dict[str, str] = {}
    for font in sorted(manager.ttflist, key=rank):
        if font.style == "normal" and not font.name.replace(" ", "").startswith(_UNUSABLE):
            files.setdefault(font.name, font.fname)
    return files


def _drawn_by(file: str, characters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}
