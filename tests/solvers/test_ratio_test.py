"""The bound-flipping ratio test, against a full sort of the ratios."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rabbi_cli.solvers.simplex.ratio_test import flips_before_entering

RATIOS_AND_SIZES = st.lists(
    st.tuples(st.integers(0, 9), st.integers(1, 4)), min_size=1, max_size=40
)


@given(columns=RATIOS_AND_SIZES, whole_excess=st.integers(0, 100))
def test_a_column_enters_at_the_ratio_that_sorting_gives(columns, whole_excess):
    ratios, sizes = np.array(columns, float).T
    excess = whole_excess + 0.5
    order = ratios.argsort()
    rank = min(np.searchsorted(sizes[order].cumsum(), excess), len(columns) - 1)

    candidates = np.arange(len(columns))
    flips = flips_before_entering(candidates, ratios.copy(), -sizes, np.ones(len(sizes)), excess)
    entering_ratio = ratios[candidates[flips]]
    assert entering_ratio == ratios[order[rank]]
    assert sorted(candidates) == list(range(len(columns)))
    assert (ratios[candidates[:flips]] <= entering_ratio).all()
    assert (ratios[candidates[flips:]] >= entering_ratio).all()
