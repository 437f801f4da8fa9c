"""Which specs and policies a calendar can be run with."""

import pytest

from rabbi_cli import InputError, make_env, run
from tests.calendars import POLICIES, Booking, calendar, random_bookings
from tests.policies.examples import EVERY


def test_the_policies_that_need_episodes_are_skipped_with_the_reason():
    spec = calendar(random_bookings(0, 20, 14), 2)
    ran = set()
    for policy in [*EVERY, {"kind": "lookahead"}]:
        try:
            run(spec | {"policies": policy})
            ran.add(policy["kind"])
        except InputError as error:
            assert "calendar" in str(error)
    assert ran == {*POLICIES, "python"}


def test_a_calendar_is_no_gymnasium_environment():
    with pytest.raises(InputError, match="doesn't support calendars"):
        make_env(calendar(random_bookings(0, 20, 14), 2))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scaling": 2}, "can't be scaled"),
        ({"history": {"kind": "iid", "probabilities": [1]}}, "its own bookings"),
        ({"arrivals": {"kind": "iid", "probabilities": [1]}}, "must be used together"),
        ({"problem": {"kind": "calendar", "period": "2d", "capacity": 1}}, "at most 1d"),
        (
            {"problem": {"kind": "calendar", "period": "1d", "capacity": {"c": 1}}},
            r"bookings.csv:2: resource: .*unknown pool 'a'",
        ),
        (
            {
                "problem": {
                    "kind": "calendar",
                    "period": "1d",
                    "capacity": 1,
                    "upgrades": {"a": "z"},
                }
            },
            r"problem.upgrades.*unknown pool 'z'",
        ),
        ({"arrivals": {"kind": "bookings", "path": "bookings.csv", "lag": 7}}, "needs a unit"),
        (
            {"arrivals": {"kind": "bookings", "path": "bookings.csv", "from": "03/04/2024"}},
            "expected a date",
        ),
    ],
)
def test_a_wrong_spec_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        run(calendar([Booking(0, 1, 2, 9, resource="a")], 1) | change)


def test_a_calendar_does_not_share_a_spec_with_episodes():
    spec = calendar([Booking(0, 1, 2, 9)], 1, "greedy")
    secretary = {
        "problem": {"kind": "secretary", "horizon": 3, "capacity": 2, "rewards": [5]},
        "arrivals": {"kind": "iid", "probabilities": [1]},
    }
    instances = {"one": {key: spec.pop(key) for key in secretary}, "other": secretary}
    with pytest.raises(InputError, match="a spec of its own"):
        run(spec | {"instances": instances})
