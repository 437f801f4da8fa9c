"""No decision on a log changes when its later episodes do, from the import to the run."""

from datetime import timedelta

import numpy as np

from rabbi_cli import REJECT, Policy, load_spec, replay, run
from rabbi_cli.policies.registry import POLICIES
from tests.policies.examples import EVERY
from tests.raw_logs import FLAGS, MONDAY, imported, row, weeks_of

#: The weeks before this one stay as they are.
FIRST_CHANGED = 4


def futures(kind):
    """The same first weeks, followed by different ones, or by none."""
    weeks = weeks_of(kind, 6)
    past = weeks[:FIRST_CHANGED]
    last = MONDAY + timedelta(weeks=5, days=6, minutes=30)
    yield weeks
    yield past
    yield [*past, *weeks_of(kind, 6, seed=1)[FIRST_CHANGED:], [row(last, reward=9000)]]
    yield [*past, [row(last, reward=1e15, pool="a")]]


def first_weeks(spec):
    """By policy, the totals of the weeks that never change, and the decisions of the last one."""
    table = run(spec).episodes.query("episode < '2024-06-03'")
    results = {}
    for label, rows in table.groupby("policy"):
        totals = rows[["served", "reward"]].to_numpy().tolist()
        decisions = replay(spec, label, "2024-05-27").option.tolist()
        results[label] = totals, decisions
    return results


def changed_by_the_future(kind, policies):
    """The kinds of policy that ran, and the labels of those whose first weeks changed."""
    blocks = [policy | {"label": f"{policy['kind']} {n}"} for n, policy in enumerate(policies)]
    seen = []
    for number, weeks in enumerate(futures(kind)):
        spec = load_spec(imported(kind, weeks, f"log{number}", policies=blocks))
        seen.append(first_weeks(spec))
    ran = set.intersection(*map(set, seen))
    changed = {label for label in ran if any(own[label] != seen[0][label] for own in seen)}
    return {label.split()[0] for label in ran}, changed


def test_no_registered_policy_sees_a_later_episode():
    covered = set()
    for kind in FLAGS:
        policies = EVERY
        if kind == "sales of one pool":
            # It adds its own import, and the policies that need a single resource.
            policies = [block for block in EVERY if block["kind"] not in covered - {"rabbi"}]
        ran, changed = changed_by_the_future(kind, policies)
        assert not changed, kind
        covered |= ran
    assert covered == set(POLICIES)


class ReadsTheLargestReward(Policy):
    def decide(self, requests):
        worthy = requests.rewards[:, 0] > self.context.problem.reward.max() / 20
        return np.where(requests.feasible[:, 0] & worthy, 0, REJECT)


class ReadsAnotherEpisodesHistory(Policy):
    def decide(self, requests):
        latest = self.context.history.remaining(self.context.batch_size - 1, 0)[0]
        return np.where(requests.feasible[:, 0] & (latest[requests.type] > 0), 0, REJECT)


def test_a_policy_that_cheats_is_found_out():
    policies = [{"kind": "python", "class": ReadsTheLargestReward}, {"kind": "greedy"}]
    assert changed_by_the_future("sales", policies)[1] == {"python 0"}


def test_a_users_class_finds_no_later_episode_in_its_batch():
    policies = [{"kind": "python", "class": ReadsAnotherEpisodesHistory}]
    assert changed_by_the_future("sales", policies) == ({"python"}, set())


def test_the_order_of_a_logs_types_changes_no_decision():
    built_in = [policy for policy in EVERY if policy["kind"] not in ("python", "agent")]
    spec = imported("bookings", weeks_of("bookings", 4), "log", policies=built_in)
    types = dict(reversed(spec["problem"]["types"].items()))
    turned = spec | {"problem": spec["problem"] | {"types": types}}
    assert run(spec).episodes.equals(run(turned).episodes)
