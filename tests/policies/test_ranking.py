"""`ranking`, against every order of the resources and against published results."""

from collections import Counter
from itertools import permutations

import pytest

from rabbi_cli import REJECT, run
from rabbi_cli.forecasting.traces import Traces
from tests.helpers import DATA, built, choices, needs_data, spec

#: The resources that each type may take.
ALLOWED = [(0, 1, 2, 3), (1, 2, 3), (0, 2), (2, 3)]


def matched_in(order):
    """The resource that each type gets, if they arrive one after the other."""
    taken = []
    for allowed in ALLOWED:
        free = [resource for resource in order if resource in allowed and resource not in taken]
        taken.append(free[0] if free else REJECT)
    return tuple(taken)


def test_its_matchings_are_as_frequent_as_over_all_orders():
    rewards = [{resource: 1 + resource for resource in allowed} for allowed in ALLOWED]
    problem = {"kind": "matching", "horizon": 4, "capacity": [1] * 4, "rewards": rewards}
    setting, policy = built(spec(problem, "ranking", arrivals={"kind": "iid", "probabilities": 0}))
    episodes = 6000
    online = Traces.of([(range(4), range(4))] * episodes)
    resource_of = dict(enumerate(setting.problem.resource_index[:, 0].tolist()))
    seen = Counter()
    for options in choices(setting, policy, range(episodes), online=online):
        seen[tuple(resource_of.get(option, REJECT) for option in options)] += 1 / episodes

    expected = Counter()
    for order in permutations(range(4)):
        expected[matched_in(order)] += 1 / 24
    assert dict(seen) == pytest.approx(dict(expected), abs=0.02)


@needs_data
@pytest.mark.parametrize(
    ("name", "size", "published"),
    [("caltech36", 769, 0.859), ("beause", 507, 0.937), ("ce_gn", 2220, 0.934)],
)
def test_it_earns_its_published_share_on_real_graphs(name, size, published):
    path = str(DATA / "matching" / f"{name}.csv")
    problem = {"kind": "matching", "path": path, "horizon": size, "capacity": 1}
    arrivals = {"kind": "iid", "probabilities": f"1/{size}"}
    results = run(spec(problem, "ranking", arrivals=arrivals, episodes=30))
    assert results.regret.ratio.item() == pytest.approx(published, abs=0.005)
