"""Online allocation from a few past episodes.

The names in `__all__` are the public ones. They load on first use, so that the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rabbi_cli.experiment.load import Spec, load_spec
    from rabbi_cli.live.allocator import Allocator, Answer
    from rabbi_cli.results.folder import Results, load_results
    from rabbi_cli.runner.run import run
    from rabbi_cli.support.errors import InputError, RunError

__version__ = "1.0.0"
__all__ = [
    "Allocator",
    "Answer",
    "InputError",
    "Results",
    "RunError",
    "Spec",
    "load_results",
    "load_spec",
    "run",
]

_HOMES = {
    "Allocator": "live.allocator",
    "Answer": "live.allocator",
    "InputError": "support.errors",
    "Results": "results.folder",
    "RunError": "support.errors",
    "Spec": "experiment.load",
    "load_results": "results.folder",
    "load_spec": "experiment.load",
    "run": "runner.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
