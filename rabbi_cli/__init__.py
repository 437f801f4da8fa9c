"""Online allocation from a few past episodes.

The public names are listed in `__all__`. Each is imported on first use, so that the command starts
quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rabbi_cli.support.version import __version__ as __version__

if TYPE_CHECKING:
    from rabbi_cli.experiment.load import Spec, load_spec
    from rabbi_cli.live.allocator import Allocator, Answer
    from rabbi_cli.model.requests import REJECT, Decision
    from rabbi_cli.policies.base import Policy
    from rabbi_cli.results.results import Results, load_results
    from rabbi_cli.runner.check_policy import check_policy
    from rabbi_cli.runner.gym import make_env
    from rabbi_cli.runner.replay import replay
    from rabbi_cli.runner.run import run
    from rabbi_cli.support.errors import InputError, RunError

__all__ = [
    "REJECT",
    "Allocator",
    "Answer",
    "Decision",
    "InputError",
    "Policy",
    "Results",
    "RunError",
    "Spec",
    "check_policy",
    "load_results",
    "load_spec",
    "make_env",
    "replay",
    "run",
]

#: The module that defines each public name.
_MODULE_OF = {
    "Allocator": "live.allocator",
    "Answer": "live.allocator",
    "Decision": "model.requests",
    "InputError": "support.errors",
    "Policy": "policies.base",
    "REJECT": "model.requests",
    "Results": "results.results",
    "RunError": "support.errors",
    "Spec": "experiment.load",
    "check_policy": "runner.check_policy",
    "load_results": "results.results",
    "load_spec": "experiment.load",
    "make_env": "runner.gym",
    "replay": "runner.replay",
    "run": "runner.run",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
