"""The units in which policies count stock, so that no decision depends on the user's unit."""

import math
from fractions import Fraction

import numpy as np

from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: Counts are rounded to this many decimals, so that 0.003 is exactly 3 units of 0.001.
_DECIMALS = 9
#: A fractional amount may be at most this many times its resource's common divisor.
_MAX_MULTIPLE = 10_000


def counted_in(amounts: Floats, unit: float) -> Floats:
    """Return the number of units in each amount."""
    return amounts if unit == 1 else np.round(amounts / unit, _DECIMALS)


def common_divisor(amounts: Floats) -> float:
    """Return the largest number of which all these positive amounts are multiples, or NaN."""
    if (amounts == np.rint(amounts)).all():
        return float(math.gcd(*map(int, amounts.tolist())) or 1)
    largest = float(amounts.max())
    # How many times the divisor goes into the largest amount.
    multiple = 1
    for share in (amounts / largest).tolist():
        fraction = Fraction(share).limit_denominator(_MAX_MULTIPLE)
        multiple = math.lcm(multiple, fraction.denominator)
        if multiple > _MAX_MULTIPLE or abs(fraction - share) > NEGLIGIBLE * share:
            return math.nan
    return largest / multiple
