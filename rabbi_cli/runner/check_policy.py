"""Check on small problems that a policy follows the rules that all policies must follow."""

from collections.abc import Callable
from typing import Any

from rabbi_cli.experiment.load import load_spec
from rabbi_cli.model.actions import NAME_JOINER, Options
from rabbi_cli.model.requests import REJECT, Actions, Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.python.policy import PythonSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.simulation.episodes import simulate
from rabbi_cli.support.errors import (
    EpisodeError,
    InfeasibleActionError,
    SpecError,
    UnsupportedProblemError,
)
from rabbi_cli.user_code.loading import ObjectCode

_MATCHING = {"kind": "matching", "capacity": [4, 5], "rewards": [[6, 6], [3, 0], [2, 20]]}
#: Stock is scarce in every problem, which exposes a policy that ignores it.
_PROBLEMS: dict[str, dict[str, Any]] = {
    "secretary": {"kind": "secretary", "capacity": 5, "rewards": [20, 6, 2]},
    "packing": {
        "kind": "packing",
        "capacity": [5, 7],
        "rewards": [5, 4, 19],
        "uses": [[1, 0], [0, 2], [1, 1]],
    },
    "matching": _MATCHING,
    "reusable matching": _MATCHING | {"capacity": [2, 1], "durations": [4, 2, 7]},
    "probing": {
        "kind": "probing",
        "capacity": 6,
        "probes": 7,
        "rewards": [[5, 7], [2, 10], [1, 20]],
        "chances": [[0.5, 0.5], [0.6, 0.4], [0.85, 0.15]],
    },
    "pricing": {
        "kind": "pricing",
        "capacity": 7,
        "prices": [4, 9],
        "chances": [[0.9, 0.3], [0.8, 0.6], [0.5, 0.4]],
    },
    "choice": {
        "kind": "choice",
        "capacity": [3, 4],
        "rewards": [9, 4, 6],
        "uses": [[1, 0], [1, 0], [0, 1]],
        "weights": [[2, 3, 0], [0, 4, 1], [1, 1, 3]],
        "no_purchase": [1, 2, 1],
    },
}
#: Some periods are empty, so that the episodes of a batch end at different steps.
_ARRIVALS = {"kind": "iid", "probabilities": [0.3, 0.35, 0.25]}
#: These sizes are large enough for the stock to run out, and keep the check to a few seconds.
_HORIZON, _EPISODES, _TRACES = 40, range(6), 2

#: Each episode's periods and actions.
_Actions = list[list[tuple[int, Options]]]


def check_policy(cls: type, /, **params: object) -> None:
    """Check a policy's class on small secretary, packing, matching, reusable and probing problems.

    Pricing and choice problems are checked too. A problem is left out if the class skips it, or
    plainly wasn't written for it: if it calls `solve` with durations, or answers `choice` with an
    index.

    Args:
        cls: A `Policy`, or a class that decides one request at a time.
        **params: The keyword arguments to construct the class with.

    Raises:
        AssertionError: If the policy overspends, doesn't repeat its decisions, decides differently
            alone and in a batch, wrongly claims to be `stateless`, or fails. The message names the
            problem and the request.

    Example:
        >>> class TakeAll:
        ...     def __init__(self, problem, history, rng): ...
        ...     def decide(self, period, type, stock):
        ...         return 0
        >>> check_policy(TakeAll)
        Traceback (most recent call last):
        AssertionError: TakeAll overspends on the secretary problem: ...
    """
    name = getattr(cls, "__name__", repr(cls))
    code = ObjectCode(cls)
    try:
        policy = PythonSpec.model_construct(kind="python", code=code, params=params).with_values({})
    except SpecError as invalid:
        raise AssertionError(invalid.cause) from None
    left_out = {}
    for kind, problem in _PROBLEMS.items():
        setting = _setting(problem)
        if reason := policy.skip_reason(setting.cell_size(_TRACES)):
            left_out[kind] = reason
            continue
        try:
            violation = _violation(policy, setting)
        except UnsupportedProblemError as error:
            left_out[kind] = str(error)
            continue
        except EpisodeError as error:
            overspends = isinstance(error, InfeasibleActionError)
            violation = "overspends" if overspends else "fails", str(error)
        if violation:
            raise AssertionError(f"{name} {violation[0]} on the {kind} problem: {violation[1]}")
    if len(left_out) == len(_PROBLEMS):
        reasons = "; ".join(dict.fromkeys(left_out.values()))
        raise AssertionError(f"{name} skips every problem of the check: {reasons}")


def _setting(problem: dict[str, Any]) -> EpisodeSetting:
    blocks = {"problem": problem | {"horizon": _HORIZON}, "arrivals": _ARRIVALS}
    spec = load_spec(blocks | {"solver": "highs", "policies": "greedy"})
    setting = spec.variants[0].settings[1]
    assert isinstance(setting, EpisodeSetting)
    return setting


def _violation(policy: PolicySpec, setting: EpisodeSetting) -> tuple[str, str] | None:
    """Return what the policy does wrong and where, or None if it passes."""
    together = _actions(policy, setting, _EPISODES)
    if where := _first_difference(together, _actions(policy, setting, _EPISODES)):
        return "doesn't repeat its decisions", f"{where}. Draw only from the episode's own `rng`."
    alone = [_actions(policy, setting, range(e, e + 1))[0] for e in _EPISODES]
    if where := _first_difference(together, alone):
        advice = "Keep each episode's state under its `batch_index`."
        return "decides differently alone and in a batch", f"{where}. {advice}"
    if policy.start(setting.context(_EPISODES, _TRACES)).stateless:
        restarted = _actions(policy, setting, _EPISODES, restart=True)
        if where := _first_difference(together, restarted):
            advice = "A stateless policy must keep no state, and draw only from `context.uniform`."
            return "claims to be stateless, but isn't", f"{where}. {advice}"
    return None


def _actions(
    policy: PolicySpec, setting: EpisodeSetting, episodes: range, restart: bool = False
) -> _Actions:
    """Return each episode's actions. With `restart`, the policy is rebuilt at every step."""

    def start() -> Policy:
        return policy.start(setting.context(episodes, _TRACES))

    actions: _Actions = [[] for _ in episodes]
    started = _Restarting(start) if restart else start()
    for requests, _, outcome in simulate(setting.environment(episodes), started):
        taken = setting.problem.dynamics.action_form.options(outcome.action)
        for index, period, options in zip(
            requests.batch_index, requests.period, taken, strict=True
        ):
            actions[index].append((int(period), options))
    return actions


class _Restarting(Policy):
    def __init__(self, start: Callable[[], Policy]) -> None:
        self._start = start

    def decide(self, requests: Requests) -> Actions | Decision:
        return self._start().decide(requests)


def _first_difference(first: _Actions, second: _Actions) -> str | None:
    for episode, pair in enumerate(zip(first, second, strict=True)):
        for (period, one), (_, other) in zip(*pair, strict=False):
            if one != other:
                before, now = (
                    NAME_JOINER.join(map(str, options)) or REJECT for options in (one, other)
                )
                return f"in period {period} of episode {episode} it chose {before}, and then {now}"
    return None
