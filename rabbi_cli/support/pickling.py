"""Pickle a user's class or function by value, so that a worker needs no copy of its module."""

import io
import sys
from functools import partial
from typing import Any

import cloudpickle

from rabbi_cli.support.source_files import INSTALL_FOLDERS


def pickled(target: Any, repeatable: bool = False) -> bytes:
    """With `repeatable`, the bytes are the same in every process, but good only for a hash."""
    module, content = _own_module(target), io.BytesIO()
    register = module and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
    if register:
        cloudpickle.register_pickle_by_value(module)
    try:
        (_RepeatablePickler if repeatable else cloudpickle.Pickler)(content).dump(target)
    finally:
        if register:
            cloudpickle.unregister_pickle_by_value(module)
    return content.getvalue()


def _own_module(target: Any) -> Any:
    """The module that defines it. A library's functions and objects go by reference."""
    while isinstance(target, partial):
        target = target.func
    module = sys.modules.get(getattr(target, "__module__", None) or "")
    if module is None or module.__name__.partition(".")[0] in sys.stdlib_module_names:
        return None
    installed = any(name in str(getattr(module, "__file__", "")) for name in INSTALL_FOLDERS)
    return None if installed and not isinstance(target, type) else module


class _RepeatablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Leaves out the random id by which cloudpickle knows a class again."""

    def reducer_override(self, value: Any) -> Any:
        reduced = super().reducer_override(value)
        if not isinstance(value, type) or reduced is NotImplemented or len(reduced) == 2:
            return reduced
        build, (*arguments, _random_id, extra), *state = reduced
        return build, (*arguments, None, extra), *state
