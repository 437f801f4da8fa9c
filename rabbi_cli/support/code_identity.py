"""Tell one class or function from another, on any machine and with any version of Python."""

import ast
import hashlib
import inspect
import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any


def identity(target: Any, is_own: Callable[[str], bool]) -> str:
    """A hash of its name and its statements, and of those of its bases in the user's own modules.

    Comments, docstrings, layout and its file's place don't count, nor does any code that it calls.
    """
    while isinstance(target, partial):
        target = target.func
    target = target if inspect.isclass(target) or inspect.isroutine(target) else type(target)
    words = [target.__name__]
    for part in getattr(target, "__mro__", [target]):
        # The source of what was typed into an interpreter isn't kept.
        with suppress(OSError, TypeError, SyntaxError):
            if part is target or is_own(part.__module__):
                words += _words(ast.parse(textwrap.dedent(inspect.getsource(part))))
    return hashlib.sha256(" ".join(words).encode()).hexdigest()


def _words(node: Any) -> Iterator[str]:
    """Unlike `ast.dump`, this leaves out what is empty, which differs between Python versions."""
    if isinstance(node, ast.Constant):
        yield from [ascii(node.value)] * (node.value != "")
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    elif isinstance(node, ast.AST):
        yield f"{type(node).__name__}("
        for _, value in sorted(ast.iter_fields(node)):
            for child in value if isinstance(value, list) else [value]:
                yield from _words(child)
        yield ")"
    elif node is not None:
        yield str(node)
