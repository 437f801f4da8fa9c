"""Operations on arrays that the kernels of several policies share."""

from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.compiled import helper


@helper
def copy_row(source: Floats, target: Floats) -> None:
    """Copy an array. A loop compiles much faster than an assignment to a slice does."""
    for x in range(len(target)):
        target[x] = source[x]
