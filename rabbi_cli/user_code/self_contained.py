"""Tell from a user's source whether it can read anything but its arguments.

Watching the code run wouldn't do: Python isn't told what a C library such as PyArrow opens. So the
source may import only modules that compute, and may name none of their few ways to the outside.
Whatever is in doubt counts as reading data, which only costs the time to run it again.
"""

import ast
from functools import cache

import numpy as np

from rabbi_cli.user_code.source_files import Files, imported_names

#: The packages that only compute. The versions of NumPy and SciPy are part of each job's hash.
_COMPUTING_PACKAGES = {
    *("__future__", "abc", "bisect", "cmath", "collections", "copy", "dataclasses", "decimal"),
    *("enum", "fractions", "functools", "heapq", "itertools", "math", "numbers", "random"),
    *("statistics", "time", "typing", "numpy", "scipy"),
}
#: The names of this package that a user's code may import.
_POLICY_INTERFACE = {
    f"rabbi_cli.{name}" for name in ("Policy", "Decision", "REJECT", "check_policy")
}
#: The built-in functions that read data, or that can reach something without naming it.
_READING_BUILT_INS = {"open", "input", "eval", "exec", "getattr", "globals", "locals", "vars"}
#: The parts of the computing packages that read data, or that lead to other packages.
_READING_PARTS = {
    *("load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "mrecords", "load_npz"),
    *("lib", "_lib", "core", "_core", "ctypeslib", "f2py", "distutils", "testing", "io"),
    *("datasets", "localtime", "gmtime", "strftime", "ctime", "asctime", "*"),
    *("open", "os", "_os", "sys", "_sys", "builtins", "bltns", "inspect", "operator"),
}
#: Any other special name, such as `__globals__`, may lead to something that reads data.
_HARMLESS_SPECIAL_NAMES = {"__init__", "__name__", "__future__", "__slots__", "__all__"}


@cache
def is_self_contained(files: Files) -> bool:
    """Whether these modules can read nothing but each other."""
    paths = {path for path, _ in files}
    for path, text in files:
        try:
            tree = ast.parse(text)
        except SyntaxError:
            return False
        for node in ast.walk(tree):
            if _may_read(node):
                return False
            if not all(_may_import(name, paths) for name in imported_names(node, path)):
                return False
    return True


def is_plain_data(value: object) -> bool:
    """Whether a value holds only numbers and text. Another object's methods may read anything."""
    if isinstance(value, dict):
        return all(map(is_plain_data, value.items()))
    if isinstance(value, list | tuple):
        return all(map(is_plain_data, value))
    if type(value) is np.ndarray:
        return value.dtype != object
    return isinstance(value, np.number) or type(value) in (str, int, float, bool, type(None))


def _may_read(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return node.id in _READING_BUILT_INS or _is_introspection(node.id)
    if isinstance(node, ast.Attribute):
        return node.attr in _READING_PARTS or _is_introspection(node.attr)
    return False


def _is_introspection(name: str) -> bool:
    is_special = name.startswith("__") and name.endswith("__")
    return is_special and name not in _HARMLESS_SPECIAL_NAMES


def _may_import(name: str, paths: set[str]) -> bool:
    """Whether a dotted name only computes, or is in one of the user's files at these paths."""
    parts = name.split(".")
    module = "/".join(parts)
    parent = "/".join(parts[:-1])
    if paths & {f"{module}.py", f"{module}/__init__.py", f"{parent}.py"}:
        return True
    if parts[0] in _COMPUTING_PACKAGES:
        return _READING_PARTS.isdisjoint(parts) and not any(map(_is_introspection, parts))
    return name in _POLICY_INTERFACE
