"""Check on small problems that a policy follows the rules that all policies must follow."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rabbi_cli.experiment.load import load_spec
from rabbi_cli.model.actions import NAME_JOINER, Options
from rabbi_cli.model.requests import REJECT, Actions, Decision, Requests
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.python.policy import PythonSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.environment import simulate
from rabbi_cli.simulation.episode_setting import EpisodeSetting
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
_HORIZON = 40
_EPISODES = range(6)
_TRACES = 2


class _Choice(NamedTuple):
    """The options that a policy took for a request. A rejection has none."""

    period: int
    options: Options

    def __str__(self) -> str:
        return NAME_JOINER.join(map(str, self.options)) or str(REJECT)


#: Each episode's choices, in order.
_Choices = list[list[_Choice]]


class _Violation(NamedTuple):
    """What a policy does wrong, as a phrase that follows its name, and where it does so."""

    what: str
    where: str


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
    policy = _policy_spec(cls, params)
    reasons_left_out = []
    for kind, problem in _PROBLEMS.items():
        setting = _setting(problem)
        reason = policy.skip_reason(setting.cell_size(_TRACES))
        if reason:
            reasons_left_out.append(reason)
            continue
        try:
            violation = _violation(policy, setting)
        except UnsupportedProblemError as error:
            reasons_left_out.append(str(error))
            continue
        except InfeasibleActionError as error:
            violation = _Violation("overspends", str(error))
        except EpisodeError as error:
            violation = _Violation("fails", str(error))
        if violation is not None:
            raise AssertionError(
                f"{name} {violation.what} on the {kind} problem: {violation.where}"
            )
    if len(reasons_left_out) == len(_PROBLEMS):
        reasons = "; ".join(dict.fromkeys(reasons_left_out))
        raise AssertionError(f"{name} skips every problem of the check: {reasons}")


def _policy_spec(cls: type, params: dict[str, object]) -> PolicySpec:
    # The class needn't be one that can be sent to a worker, which loading it would require.
    unchecked = PythonSpec.model_construct(kind="python", code=ObjectCode(cls), params=params)
    try:
        return unchecked.with_values({})
    except SpecError as invalid:
        raise AssertionError(invalid.cause) from None


def _setting(problem: dict[str, Any]) -> EpisodeSetting:
    blocks = {"problem": problem | {"horizon": _HORIZON}, "arrivals": _ARRIVALS}
    spec = load_spec(blocks | {"solver": "highs", "policies": "greedy"})
    setting = spec.variants[0].settings[1]
    assert isinstance(setting, EpisodeSetting)
    return setting


def _violation(policy: PolicySpec, setting: EpisodeSetting) -> _Violation | None:
    """Run the same episodes in several ways, and return the first rule that the policy breaks."""
    together = _choices(policy, setting, _EPISODES)

    where = _first_difference(together, _choices(policy, setting, _EPISODES))
    if where:
        advice = "Draw only from the episode's own `rng`."
        return _Violation("doesn't repeat its decisions", f"{where}. {advice}")

    alone: _Choices = []
    for episode in _EPISODES:
        alone += _choices(policy, setting, range(episode, episode + 1))
    where = _first_difference(together, alone)
    if where:
        advice = "Keep each episode's state under its `batch_index`."
        return _Violation("decides differently alone and in a batch", f"{where}. {advice}")

    if policy.start(setting.context(_EPISODES, _TRACES)).stateless:
        where = _first_difference(together, _choices(policy, setting, _EPISODES, restart=True))
        if where:
            advice = "A stateless policy must keep no state, and draw only from `context.uniform`."
            return _Violation("claims to be stateless, but isn't", f"{where}. {advice}")
    return None


def _choices(
    policy: PolicySpec, setting: EpisodeSetting, episodes: range, restart: bool = False
) -> _Choices:
    """Run a batch of episodes. With `restart`, the policy is rebuilt at every step."""

    def start() -> Policy:
        return policy.start(setting.context(episodes, _TRACES))

    choices: _Choices = [[] for _ in episodes]
    started = _Restarting(start) if restart else start()
    for requests, _, outcome in simulate(setting.environment(episodes), started):
        taken = setting.problem.dynamics.action_form.options(outcome.action)
        for index, period, options in zip(
            requests.batch_index, requests.period, taken, strict=True
        ):
            choices[index].append(_Choice(int(period), options))
    return choices


class _Restarting(Policy):
    """Asks a new policy about each step, so that nothing can be remembered."""

    def __init__(self, start: Callable[[], Policy]) -> None:
        self._start = start

    def decide(self, requests: Requests) -> Actions | Decision:
        return self._start().decide(requests)


def _first_difference(first_run: _Choices, second_run: _Choices) -> str | None:
    for episode in _EPISODES:
        for first, second in zip(first_run[episode], second_run[episode], strict=False):
            if first.options != second.options:
                where = f"in period {first.period} of episode {episode}"
                return f"{where} it chose {first}, and then {second}"
    return None
