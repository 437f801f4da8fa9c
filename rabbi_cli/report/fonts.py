"""Fonts for the characters that the style's own font lacks, such as Chinese or Japanese ones."""

import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import suppress

import matplotlib as mpl
from matplotlib import font_manager

_CJK_SCRIPTS = {"CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC", "FULLWIDTH", "BOPOMOFO"}
_MOST_NAMED = 8


def add_fonts_for(texts: Iterable[str]) -> list[str]:
    """Add installed fonts to the style's. Returns the characters that none of them has."""
    families = list(mpl.rcParams["font.family"])
    missing = {c for text in texts for c in text if unicodedata.category(c) not in ("Cc", "Cf")}
    for family in families:
        missing -= _drawn_by(font_manager.findfont(_face(family)), missing)
    for family in _installed_families() if missing else ():
        with suppress(ValueError):
            file = font_manager.findfont(_face(family), fallback_to_default=False)
            if drawn := _drawn_by(file, missing):
                families.append(family)
                missing -= drawn
        if not missing:
            break
    mpl.rcParams["font.family"] = families
    return sorted(missing)


def missing_font_advice(characters: list[str]) -> str:
    scripts = {unicodedata.name(character, "?").split()[0] for character in characters}
    font = "a Noto font that has them (the package fonts-noto on Debian and Ubuntu)"
    if scripts & _CJK_SCRIPTS:
        font = "Noto Sans CJK (the package fonts-noto-cjk on Debian and Ubuntu)"
    return (
        f"no installed font has {described(characters)}, so the plots show boxes. Install {font}, "
        "and report again."
    )


def described(characters: list[str]) -> str:
    named = [f"{character} (U+{ord(character):04X})" for character in characters[:_MOST_NAMED]]
    return ", ".join(named) + " and more" * (len(characters) > _MOST_NAMED)


def _face(family: str) -> font_manager.FontProperties:
    return font_manager.FontProperties(family=[family])


def _installed_families() -> Iterator[str]:
    """Sans-serif ones first. Matplotlib's own list lacks fonts installed since its first run."""
    manager = font_manager.fontManager
    for file in sorted(set(font_manager.findSystemFonts()) - {f.fname for f in manager.ttflist}):
        with suppress(OSError, RuntimeError, NotImplementedError):
            manager.addfont(file)
    upright = {font.name for font in manager.ttflist if font.style == "normal"}
    # A font of last resort has a box for every character, and TeX's fonts aren't in Unicode.
    usable = (n for n in upright if not n.replace(" ", "").startswith((".", "LastResort", "cm")))
    return iter(sorted(usable, key=lambda name: ("Sans" not in name, "Mono" in name, name)))


def _drawn_by(file: str, characters: set[str]) -> set[str]:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}
