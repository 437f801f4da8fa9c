"""Gaussian smoothing, by which neighbouring days or weeks share their evidence."""

import numpy as np

from rabbi_cli.support.arrays import Floats, Ints, sums_by


def smoothed(table: Floats, width: float) -> Floats:
    """Sum each entry with its neighbours in the last axis, which get Gaussian weights up to 1."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(table, width, mode="constant") * width * np.sqrt(2 * np.pi)


def sums_around(kind: Ints, time: Ints, values: Floats, width: float) -> Floats:
    """Return, for each value, the smoothed sum of those of its kind at nearby days or weeks."""
    shape = (kind.max() + 1, time.max() + 1)
    cell = np.ravel_multi_index((kind, time), shape)
    table = sums_by(cell, values, np.prod(shape)).reshape(shape)
    return smoothed(table, width).ravel()[cell]
