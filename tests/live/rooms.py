"""A problem of episodes with two kinds of room, whose types and options have names."""

from tests.helpers import spec

ROOMS = {
    "kind": "custom",
    "horizon": 20,
    "resources": {"small": 1, "large": 1},
    "types": {
        "family": {"reward": 180, "uses": {"large": 1}},
        "single": {
            "options": {
                "standard": {"reward": 90, "uses": {"small": 1}, "duration": 2},
                "upgrade": {"reward": 80, "uses": {"large": 1}, "duration": 2},
            }
        },
    },
}
ROOMS_SPEC = spec(ROOMS, "greedy", arrivals={"kind": "iid", "probabilities": [0.2, 0.5]})
