"""Errors in a user's code, with tracebacks that start at the first frame of that code."""

import importlib
import traceback
from pathlib import Path
from types import TracebackType
from typing import Any

from rabbi_cli.support.errors import EpisodeError

#: How the names of files begin that come before a user's code in a traceback: this package's, and
#: those of Python's import system.
_OTHER_FILES = (str(Path(__file__).parents[1]), "<frozen", importlib.__file__)


def call_user(batch_index: int | None, function: Any, /, *args: Any, **keywords: Any) -> Any:
    """Call a user's code. An exception becomes an EpisodeError that includes the traceback."""
    try:
        return function(*args, **keywords)
    except EpisodeError:
        raise
    except (Exception, SystemExit) as error:
        raise EpisodeError(batch_index, user_traceback(error)) from None


def user_traceback(error: BaseException) -> str:
    """Format an error as Python would, but without the frames that led to the user's code."""
    return "".join(traceback.format_exception(type(error), error, user_frames(error))).rstrip()


def user_frames(error: BaseException) -> TracebackType | None:
    """Return the traceback, starting at the first frame that is in the user's code."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_OTHER_FILES):
        frames = frames.tb_next
    return frames
