"""Rows and right-hand sides that suit the solvers' absolute tolerances."""

import numpy as np
from scipy import sparse

from rabbi_cli.model.arrays import Floats

#: A right-hand side above this would swamp the tolerances of the other rows.
_HUGE_RHS = 1e6


def scale_rows(matrix: sparse.csc_array) -> tuple[Floats, sparse.csc_array]:
    """Bring each row's largest entry into [1, 2) by a power of two, which rounds nothing."""
    top = np.zeros(matrix.shape[0])
    np.maximum.at(top, matrix.indices, np.abs(matrix.data))
    scale = np.where(top > 0, np.ldexp(2.0, -np.frexp(top)[1]), 1.0)
    entries = (matrix.data * scale[matrix.indices], matrix.indices, matrix.indptr)
    return scale, sparse.csc_array(entries, shape=matrix.shape)


def is_huge(rhs: Floats) -> bool:
    return bool(rhs.max(initial=0) >= _HUGE_RHS)


def within_reach(
    rhs: Floats, matrix: sparse.csc_array, upper: Floats, own_entries: Floats | None = None
) -> Floats:
    """Cut a huge right-hand side to what can't bind either. Own columns' entries are [p, r]."""
    if not is_huge(rhs):
        return rhs
    reach = (abs(matrix) @ upper[:, : matrix.shape[1]].T).T + 1
    if own_entries is not None:
        reach[:, : own_entries.shape[1]] += upper[:, matrix.shape[1] :] @ np.abs(own_entries)
    return np.minimum(rhs, reach)
