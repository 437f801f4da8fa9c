"""Scale rows and limit right-hand sides to suit the solvers' absolute tolerances."""

import numpy as np
from scipy import sparse

from rabbi_cli.solvers.protocol import RequestColumns
from rabbi_cli.support.arrays import Floats

#: A right-hand side above this would swamp the tolerances of the other rows.
_HUGE_RHS = 1e6


def scale_rows(matrix: sparse.csc_array) -> tuple[Floats, sparse.csc_array]:
    """Bring each row's largest entry into [1, 2) by a power of two, which is exact."""
    top = np.zeros(matrix.shape[0])
    np.maximum.at(top, matrix.indices, np.abs(matrix.data))
    scale = np.where(top > 0, np.ldexp(2.0, -np.frexp(top)[1]), 1.0)
    entries = (matrix.data * scale[matrix.indices], matrix.indices, matrix.indptr)
    return scale, sparse.csc_array(entries, shape=matrix.shape)


def is_huge(rhs: Floats) -> bool:
    return bool(rhs.max(initial=0) >= _HUGE_RHS)


def capped_rhs(
    rhs: Floats, matrix: sparse.csc_array, upper: Floats, request: RequestColumns | None = None
) -> Floats:
    """Reduce a huge right-hand side to a smaller one that still can't be binding.

    `request` holds the request columns of a single LP.
    """
    if not is_huge(rhs):
        return rhs
    reach = (abs(matrix) @ upper[:, : matrix.shape[1]].T).T + 1
    if request is not None:
        sizes = request._replace(entries=np.abs(request.entries))
        reach += sizes.use(upper[0, matrix.shape[1] :], matrix.shape[0])
    return np.minimum(rhs, reach)
