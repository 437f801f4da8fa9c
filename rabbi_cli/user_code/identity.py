"""Identify a class or function by a hash that is the same on any machine and Python version."""

import ast
import hashlib
import inspect
import textwrap
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any


def identity(target: Any, is_user_module: Callable[[str], bool]) -> str:
    """Hash the target's name and statements, and those of its base classes in the user's modules.

    Comments, docstrings, layout and the file's location don't affect the hash. Neither does any
    code that the target calls.
    """
    while isinstance(target, partial):
        target = target.func
    if not (inspect.isclass(target) or inspect.isroutine(target)):
        target = type(target)

    tokens = [target.__name__]
    for part in getattr(target, "__mro__", [target]):
        # Python keeps no source for code that was typed into an interpreter.
        with suppress(OSError, TypeError, SyntaxError):
            if part is target or is_user_module(part.__module__):
                source = textwrap.dedent(inspect.getsource(part))
                tokens += _tokens(ast.parse(source))
    return hashlib.sha256(" ".join(tokens).encode()).hexdigest()


def _tokens(node: Any) -> Iterator[str]:
    """Serialise a syntax tree.

    Unlike `ast.dump`, this omits empty fields, which differ between Python versions.
    """
    if isinstance(node, ast.Constant):
        # Some versions of Python put empty texts between the parts of an f-string.
        if node.value != "":
            yield ascii(node.value)
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        # This is a docstring.
        return
    elif isinstance(node, ast.AST):
        yield f"{type(node).__name__}("
        for _, value in sorted(ast.iter_fields(node)):
            yield from _tokens(value)
        yield ")"
    elif isinstance(node, list):
        for item in node:
            yield from _tokens(item)
    elif node is not None:
        yield str(node)
