"""A user's function that generates random data: instances, or an episode's requests."""

import inspect
import traceback
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from rabbi_cli.support.errors import SpecError
from rabbi_cli.user_code.errors import user_frames
from rabbi_cli.user_code.loading import Code


def check_signature(code: Code, arguments: list[str], params: Mapping[str, Any]) -> None:
    """Raise a SpecError unless the function takes these arguments and `params`."""
    function = code.load()
    if not callable(function):
        raise SpecError(f"{code} isn't a function", "function")
    try:
        inspect.signature(function).bind(*arguments, **params)
    except TypeError as error:
        cause = f"{code} can't be called as function({', '.join(arguments)}, **params): {error}"
        raise SpecError(cause, "params" if params else "function") from None


def call_function(code: Code, arguments: list[Any], params: Mapping[str, Any]) -> Any:
    """Call the function. If it raises, a SpecError names the function, the error and its line."""
    function = code.load()
    try:
        with code.importable():
            return function(*arguments, **deepcopy(dict(params)))
    except (Exception, SystemExit) as error:
        what = "".join(traceback.format_exception_only(error)).strip()
        raise SpecError(f"{code} raised {what}{_error_location(error)}", "function") from None


def check_repeats(code: Code, same: bool) -> None:
    """Raise a SpecError unless two calls with the same random numbers gave the same result."""
    if not same:
        raise SpecError(
            f"{code} returned different values for the same `rng`. Draw only from `rng` (in SciPy "
            "and pandas, pass `random_state=rng`), and keep no state between calls",
            "function",
        )


def _error_location(error: BaseException) -> str:
    """Name the last line that ran in the function's own file."""
    frames = traceback.extract_tb(user_frames(error))
    if not frames:
        return ""
    own_file = frames[0].filename
    lines = [frame.lineno for frame in frames if frame.filename == own_file]
    return f" ({Path(own_file).name}, line {lines[-1]})"
