"""The page's section on tuning."""

import re
from pathlib import Path

import pytest

from rabbi_cli import run
from rabbi_cli.report.tuning import tuning_of
from tests.helpers import spec
from tests.report.pages import reported, study

CUT = """
import numpy as np
from rabbi_cli import Policy

class Cut(Policy):
    def __init__(self, context, cut=0):
        self.cut = cut

    def decide(self, requests):
        accepted = requests.feasible[:, 0] & (requests.rewards[:, 0] > self.cut)
        return np.where(accepted, 0, -1)
"""


def tuning_over(cuts):
    """With rewards of 10, 6 and 2, the cuts 4 and 5 are the same policy, and the best."""
    Path("cut.py").write_text(CUT)
    policy = {"kind": "python", "class": "cut.py:Cut", "tune": {"cut": cuts}}
    return tuning_of(study(run(spec(policies=policy))))


def values_and_choice(tuning):
    (table,) = tuning.tables
    values = [row[0] for row in table.rows]
    ((chosen_row, _),) = table.bold
    return values, values[chosen_row]


@pytest.mark.parametrize(("cuts", "best"), [([1, 5, 11], 5), ([4, 5, 11], 4)])
def test_every_value_is_shown_and_a_best_one_inside_them_needs_no_warning(cuts, best):
    tuning = tuning_over(cuts)
    assert values_and_choice(tuning) == ([f"cut={cut}" for cut in cuts], f"cut={best}")
    assert tuning.warnings == []


@pytest.mark.parametrize(("cuts", "edge"), [([5, 11], "smallest"), ([1, 5], "largest")])
def test_a_best_value_at_the_edge_gets_a_warning(cuts, edge):
    tuning = tuning_over(cuts)
    assert values_and_choice(tuning) == ([f"cut={cut}" for cut in cuts], "cut=5")
    (warning,) = tuning.warnings
    assert edge in warning


@pytest.mark.usefixtures("no_figures")
def test_a_value_at_the_policys_own_limit_gets_a_note_and_no_warning():
    policies = [
        {"kind": "djsw", "history": history, "tune": {"epsilon": [0.5, 0.25]}}
        for history in (False, True)
    ]
    page = reported(spec(policies=policies, scaling=4))
    (warning,) = re.findall(r'class="warning">(.*?)</div>', page, re.S)
    assert "history=false" in warning
    assert "history=true" not in warning
    assert "the largest that the policy allows" in page
    assert "epsilon=0.25" in page
