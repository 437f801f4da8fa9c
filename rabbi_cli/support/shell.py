"""Command lines for messages, quoted so that a user can paste them into a shell."""

import re
import shlex
import sys


def command_line(*words: object) -> str:
    """Join words into a command that is quoted for this platform's shell."""
    return " ".join(_quoted(str(word)) for word in words)


def _quoted(word: str) -> str:
    if sys.platform == "win32":
        # Double quotes are the only ones that both cmd and PowerShell accept.
        if re.fullmatch(r"[\w./\\:=+-]+", word):
            return word
        return '"' + re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""') + '"'
    if "'" in word and not re.search(r"[$`\\!]", word):
        return '"' + word.replace('"', '\\"') + '"'
    return shlex.quote(word)
