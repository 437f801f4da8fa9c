"""Pickle a user's class or function by value, so that a worker needs no copy of its module."""

import sys
from functools import partial
from typing import Any

import cloudpickle

from rabbi_cli.user_code.source_files import INSTALL_FOLDERS


def pickled(target: Any) -> bytes:
    """Pickle a class, function or object."""
    module = _module_to_pickle_by_value(target)
    register = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if register:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(target)
    finally:
        if register:
            cloudpickle.unregister_pickle_by_value(module)


def _module_to_pickle_by_value(target: Any) -> Any:
    """The target's module, or None for a library's function or object, pickled by reference."""
    while isinstance(target, partial):
        target = target.func
    module = sys.modules.get(getattr(target, "__module__", None) or "")
    if module is None or module.__name__.partition(".")[0] in sys.stdlib_module_names:
        return None
    installed = any(name in str(getattr(module, "__file__", "")) for name in INSTALL_FOLDERS)
    return None if installed and not isinstance(target, type) else module
