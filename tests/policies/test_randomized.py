"""The randomized policies, against the regrets that the paper's authors report."""

import numpy as np
import pytest

from rabbi_cli import load_spec, run
from tests import helpers


def test_the_regrets_on_the_packing_instance_are_the_authors():
    settings = ["scaling=1", "traces=inf", "episodes=3000", "solver=auto"]
    table = run(load_spec(helpers.ROOT / "configs/packing.yaml", settings)).regret
    # rabbi, and then always, infrequent and never.
    assert (np.abs(table.regret - [5.0, 12.5, 6.9, 24.6]) < [0.6, 1, 0.8, 2]).all()
    assert table.hindsight[0] == pytest.approx(779.73, abs=1.5)
