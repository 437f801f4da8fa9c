"""One number in place of each type's probability or rate."""

import numpy as np
import pytest

from rabbi_cli import InputError
from tests.helpers import built, spec

FIFTHS = [0.2, 0.2, 0.2]
MARKOV = {"kind": "markov", "transition": [[0.5, 0.5], [0.1, 0.9]]}


def rates(arrivals):
    setting, _ = built(spec(arrivals=arrivals))
    return setting.arrivals.rates(24, range(24))


@pytest.mark.parametrize(
    ("model", "key", "short", "long"),
    [
        ({"kind": "iid"}, "probabilities", "1/5", FIFTHS),
        ({"kind": "table"}, "probabilities", 0.2, [FIFTHS]),
        ({"kind": "table"}, "probabilities", [0.2, 0], [FIFTHS, [0, 0, 0]]),
        (MARKOV, "probabilities", 0.2, [FIFTHS, FIFTHS]),
        (MARKOV, "probabilities", [0.2, {"1": 1}], [FIFTHS, [0, 1, 0]]),
        ({"kind": "poisson"}, "rates", 2, [2, 2, 2]),
        ({"kind": "poisson"}, "rates", [0.2, [1, 2, 3]], [FIFTHS, [1, 2, 3]]),
    ],
)
def test_one_number_applies_to_each_type(model, key, short, long):
    np.testing.assert_array_equal(rates(model | {key: short}), rates(model | {key: long}))


def test_it_works_in_a_history_and_in_a_mixture():
    history = {"kind": "mixture", "components": [{"kind": "iid", "probabilities": 0.2}]}
    setting, _ = built(spec(history=history))
    np.testing.assert_allclose(setting.history_source.rates(24, range(1)), [FIFTHS])


@pytest.mark.parametrize(
    ("arrivals", "message"),
    [
        ({"kind": "iid", "probabilities": 0.5}, "sum to 1.5, .* each of the 3 types"),
        ({"kind": "iid", "probabilities": "uniform"}, "probabilities: expected a number"),
        ({"kind": "poisson", "rates": -1}, r"arrivals\.rates: "),
        ({"kind": "table", "probabilities": [0.1, 0.2, 0.3]}, "one row for the 3 types, or 3 rows"),
    ],
)
def test_a_wrong_or_ambiguous_number_is_refused(arrivals, message):
    with pytest.raises(InputError, match=message):
        rates(arrivals)
