"""Scale rows and limit right-hand sides to suit the solvers' absolute tolerances."""

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import RequestColumns
from rabbi_cli.support.arrays import Floats

#: A right-hand side above this would swamp the tolerances of the other rows.
_HUGE_RHS = 1e6


def scale_rows(matrix: sparse.csc_array) -> tuple[Floats, sparse.csc_array]:
    """Bring each row's largest entry into [1, 2) by a power of two, which is exact."""
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, matrix.indices, np.abs(matrix.data))
    _, exponents = np.frexp(largest)
    scale = np.where(largest > 0, np.ldexp(2.0, -exponents), 1.0)
    values = matrix.data * scale[matrix.indices]
    return scale, sparse.csc_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)


def is_huge(rhs: Floats) -> bool:
    """Whether any right-hand side needs `capped_rhs`."""
    return bool(rhs.max(initial=0) >= _HUGE_RHS)


def capped_rhs(
    rhs: Floats, matrix: sparse.csc_array, upper: Floats, request: RequestColumns | None = None
) -> Floats:
    """Reduce a huge right-hand side to a smaller one that still can't be binding.

    The bounds are those of one LP or of a batch. `request` holds the columns of a single LP.
    """
    if not is_huge(rhs):
        return rhs
    rows, fixed_columns = matrix.shape
    largest_use = (abs(matrix) @ upper[..., :fixed_columns].T).T
    out_of_reach = largest_use + 1
    if request is not None:
        sizes = request._replace(entries=np.abs(request.entries))
        out_of_reach += sizes.use(upper[fixed_columns:], rows)
    return np.minimum(rhs, out_of_reach)
