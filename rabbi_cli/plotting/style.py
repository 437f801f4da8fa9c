"""How the figures look."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import matplotlib.style
from cycler import cycler

from rabbi_cli.support.errors import InputError, unknown

#: Okabe and Ito's colours for the colour-blind, without their yellow, then three of Paul Tol's.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #000000 #56B4E9 #882255 #999933 #777777"
#: The policies take these in turn, unless a style has its own.
_MARKERS = "os^Dv<>PX*h"
_DASHES = ("-", "--", "-.", ":")
#: rabbi's own style.
_BASE = {
    "axes.prop_cycle": cycler(color=_COLOURS.split()),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.titlesize": "medium",
    "font.size": 9,
    "grid.color": "0.9",
    "legend.columnspacing": 1.2,
    "legend.frameon": False,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
}
#: Settings for writing files, which also apply with Matplotlib's default style.
_FILES = {
    "savefig.dpi": 200,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.hashsalt": "rabbi",
}
#: A placeholder that no style uses. If it remains, the style didn't set a figure size.
_NO_SIZE = [0.0, 0.0]

#: The labels of two reference curves on a calendar.
ACTUAL_BOOKINGS = "actual bookings"
CAPACITY = "capacity"
_BENCHMARK = {"color": "0.1", "linewidth": 0.8}
#: The styles of the reference curves that the policies are compared with, by label.
REFERENCES: dict[str, dict[str, Any]] = {
    "hindsight optimum": _BENCHMARK,
    "upper bound": _BENCHMARK,
    ACTUAL_BOOKINGS: {"color": "0.72", "linewidth": 1.1},
    CAPACITY: {"color": "0.1", "linewidth": 0.9, "linestyle": (0, (4, 3))},
}


class Size(NamedTuple):
    """The size of a figure or of a part of it, in inches."""

    width: float
    height: float


def check_style(style: str | None) -> None:
    """Raise InputError unless a style is one of Matplotlib's, or a file with valid settings."""
    known = ["default", *mpl.style.available]
    if style is None or style in known:
        return
    if not Path(style).is_file():
        raise InputError(
            f"--style: there is no such file, and it is an {unknown('style', style, known)}"
        )
    try:
        if not mpl.rc_params_from_file(style, fail_on_error=True, use_default_template=False):
            raise ValueError("it sets nothing")
    except (ValueError, OSError) as error:
        raise InputError(f"--style {style}: not a Matplotlib style: {error}") from None


def styled(style: str | None, math: bool = False) -> AbstractContextManager[None]:
    """Apply rabbi's style, and then the style that the command names."""
    looks = [] if style == "default" else [_BASE, style or {}]
    return _styled(start=["default"], looks=looks, math=math)


def styled_as_user(math: bool) -> AbstractContextManager[None]:
    """Apply rabbi's style, except for the Matplotlib settings that the user has changed."""
    users_own = _changed_by_user([*_BASE, *_FILES, "figure.figsize"])
    return _styled(start=[], looks=[_BASE, users_own], math=math)


def file_settings() -> Any:
    """Return the settings for writing files. Those that the user has changed are kept."""
    return _FILES | _changed_by_user(_FILES)


def _changed_by_user(keys: Iterable[str]) -> dict[str, Any]:
    current: Any = mpl.rcParams
    defaults: Any = mpl.rcParamsDefault
    return {key: current[key] for key in keys if current[key] != defaults[key]}


@contextmanager
def _styled(start: list[Any], looks: list[Any], math: bool) -> Iterator[None]:
    """Apply the styles in `start`, then the settings for files, and then the `looks`.

    Whatever they say, formulas in labels are typeset only with `math`.
    """
    text = {"text.parse_math": math, "text.usetex": False, "axes.formatter.use_mathtext": False}
    layers = [*start, _FILES, {"figure.figsize": _NO_SIZE}, *looks, text]
    with mpl.style.context(layers), warnings.catch_warnings():
        # `fonts.py` names all the missing characters in one warning.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


def figure_size() -> Size | None:
    """The size that the style gives a figure, if it sets one."""
    width, height = mpl.rcParams["figure.figsize"]
    return Size(width, height) if width > 0 and height > 0 else None


def policy_style(position: int) -> dict[str, Any]:
    """Return a policy's colour, marker and dashes, which also distinguish it in greyscale."""
    defaults = {"color": ["black"], "marker": _MARKERS, "linestyle": _DASHES}
    own_cycles = mpl.rcParams["axes.prop_cycle"].by_key()
    style = {}
    for name, default in defaults.items():
        cycle = own_cycles.get(name, default)
        style[name] = cycle[position % len(cycle)]
    return style
