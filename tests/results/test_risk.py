"""The quantiles, the tail and the worst episode of each cell."""

import numpy as np
import pytest

from rabbi_cli import run
from rabbi_cli.results.risk import risk_table
from rabbi_cli.results.study import study_of
from tests.helpers import spec
from tests.report.pages import made_up_study, study


def risk_of(regrets):
    """The row of one cell with these regrets."""
    return risk_table(made_up_study(np.array(regrets, float).reshape(1, -1, 1))).iloc[0]


def test_each_cell_has_pandas_quantiles_of_its_own_episodes():
    results = run(spec(policies=["rabbi", "greedy"], scaling=[1, 2], traces="inf", episodes=120))
    # The cases needn't have equally many episodes.
    episodes = results.episodes.query("scale == 1 or episode < 100")
    risk = risk_table(study_of(results.run, results.tables | {"episodes": episodes}, ()))
    assert risk.policy.tolist() == study(results).regret.policy.tolist()
    for row in risk.itertuples():
        own = episodes[(episodes.scale == row.scale) & (episodes.policy == row.policy)]
        regret = own.set_index("episode").regret
        assert [row.median, row.p90, row.p99] == pytest.approx(regret.quantile([0.5, 0.9, 0.99]))
        assert row.tail_mean == pytest.approx(regret.nlargest(len(regret) // 10).mean())
        assert (row.worst, row.worst_episode) == (regret.max(), regret.idxmax())


@pytest.mark.parametrize(
    ("episodes", "known"),
    [
        (1, []),
        (2, ["median"]),
        (9, ["median"]),
        (10, ["median", "p90", "tail_mean"]),
        (99, ["median", "p90", "tail_mean"]),
        (100, ["median", "p90", "p99", "tail_mean"]),
    ],
)
def test_a_quantile_needs_an_episodes_worth_beyond_it(episodes, known):
    row = risk_of(range(episodes))
    assert row[["median", "p90", "p99", "tail_mean"]].dropna().index.tolist() == known
    assert row["worst"] == episodes - 1


def test_the_tail_of_25_episodes_has_half_of_the_third_worst():
    assert risk_of([1] * 22 + [10, 40, 20])["tail_mean"] == pytest.approx((40 + 20 + 5) / 2.5)


def test_the_first_of_equally_bad_episodes_is_the_worst():
    assert risk_of([-3, -1, -2, -1])["worst_episode"] == 1
