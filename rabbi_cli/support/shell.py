"""Command lines for messages, quoted so that a user can paste them into a shell."""

import re
import shlex
import sys


def command_line(*words: object) -> str:
    """Join words into a command that is quoted for this platform's shell."""
    quoted = _quoted_for_windows if sys.platform == "win32" else _quoted_for_posix
    return " ".join(quoted(str(word)) for word in words)


def _quoted_for_windows(word: str) -> str:
    """Quote with double quotes, which are the only ones that both cmd and PowerShell accept."""
    if re.fullmatch(r"[\w./\\:=+-]+", word):
        return word
    # Backslashes just before a quote would escape it, unless they are doubled.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word)
    return '"' + escaped.replace('"', '""') + '"'


def _quoted_for_posix(word: str) -> str:
    """Quote as `shlex` does, but keep a word with single quotes readable where that is safe."""
    if "'" in word and not re.search(r"[$`\\!]", word):
        return '"' + word.replace('"', '\\"') + '"'
    if word.startswith("=") and shlex.quote(word) == word:
        # zsh would replace such a word with the path of a program.
        return f"'{word}'"
    return shlex.quote(word)
