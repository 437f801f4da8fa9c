"""How the figures look."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.style
from cycler import cycler

from rabbi_cli.errors import InputError, unknown

#: Okabe and Ito's colours for the colour-blind, without their yellow, then three of Paul Tol's.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #000000 #56B4E9 #882255 #999933 #777777"
_MARKERS, _DASHES = "os^Dv<>PX*h", ("-", "--", "-.", ":")
_BASE = {
    "axes.prop_cycle": cycler(color=_COLOURS.split()),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titlesize": "medium",
    "font.size": 9,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4.5,
    "savefig.dpi": 160,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "rabbi",
}


def check_style(style: str | None) -> None:
    if style is None or style in mpl.style.available:
        return
    if not Path(style).is_file():
        raise InputError(
            f"--style: no such file, and an {unknown('style', style, mpl.style.available)}"
        )
    try:
        if not mpl.rc_params_from_file(style, fail_on_error=True, use_default_template=False):
            raise ValueError("it sets nothing")
    except (ValueError, OSError) as error:
        raise InputError(f"--style {style}: not a Matplotlib style: {error}") from None


@contextmanager
def styled(style: str | None) -> Iterator[None]:
    """Our style, then the user's. Whatever that says, a label is text and never a formula."""
    literal = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}
    layers: list[Any] = ["default", _BASE, *([style] if style else []), literal]
    with mpl.style.context(layers), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def look(place: int) -> dict[str, Any]:
    """A policy's colour, marker and dashes, so that it can be told in grey as well."""
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["black"])
    return {
        "color": colours[place % len(colours)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "linestyle": _DASHES[place % len(_DASHES)],
    }
