"""A user's own class: a `Policy`, or one that decides a request at a time."""

import inspect
from collections.abc import Mapping
from contextlib import AbstractContextManager
from copy import deepcopy
from typing import Any, Literal, Self

from pydantic import Field

from rabbi_cli.model.actions import as_array
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import Policy, decision_of, observes
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import FLOAT_BYTES, CellSize, Memory, lp_bytes, unsupported
from rabbi_cli.policies.python.one_request import OneRequestPolicy
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.solvers.highs import release_threads
from rabbi_cli.support.arrays import with_read_only_arrays
from rabbi_cli.support.errors import EpisodeError, SpecError
from rabbi_cli.support.fields import Name, Untyped, untyped_value
from rabbi_cli.user_code.errors import call_user, user_traceback
from rabbi_cli.user_code.loading import CodeField, UnavailableCode

#: The bytes that a user's class is assumed to need for each episode.
_BYTES_PER_EPISODE = 1e5


class CheckedPolicy(Policy):
    """Runs a user's class on read-only data, and checks the form of its answers."""

    def __init__(self, context: PolicyContext, cls: type, params: Mapping[str, Any]) -> None:
        # Another user-written policy may have run in this process before.
        release_threads()
        self.policy: Policy
        if issubclass(cls, Policy):
            self.policy = call_user(None, cls, _protected(context), **deepcopy(params))
        else:
            self.policy = OneRequestPolicy(_protected(context), cls, params)
        self.stateless = self.policy.stateless
        self._form = context.problem.dynamics.action_form
        self._observes = observes(self.policy)

    def decide(self, requests: Requests) -> Decision:
        answer = call_user(None, self.policy.decide, with_read_only_arrays(requests))
        decision = decision_of(answer)
        actions = self._form.checked(requests, decision.actions)
        return Decision(actions, _checked_scores(decision.scores, requests))

    def observe(self, requests: Requests, outcome: Outcome) -> None:
        if self._observes:
            requests = with_read_only_arrays(requests)
            outcome = with_read_only_arrays(outcome)
            call_user(None, self.policy.observe, requests, outcome)

    def add_types(self, context: PolicyContext) -> bool:
        return bool(call_user(None, self.policy.add_types, _protected(context)))


def _protected(context: PolicyContext) -> PolicyContext:
    return context.with_problem(with_read_only_arrays(context.problem), context.history)


def _checked_scores(given: Any, requests: Requests) -> Any:
    if given is None:
        return None
    scores = as_array(given)
    size, options = requests.feasible.shape
    are_numbers = scores.dtype.kind in "biuf"
    if not are_numbers or scores.shape not in [(size, options), (size, options + 1)]:
        raise EpisodeError(
            None,
            f"scores must be numbers of shape {(size, options)}, or {(size, options + 1)} with "
            f"a last column for rejecting, but are {scores.dtype} of shape {scores.shape}",
        )
    return scores


class PythonSpec(PolicySpec):
    """Your own class, as `file.py:Class` or `module:Class`, built with `params`."""

    kind: Literal["python"]
    code: CodeField = Field(alias="class")
    params: dict[Name, Untyped] = {}  # noqa: RUF012

    def start(self, context: PolicyContext) -> Policy:
        return CheckedPolicy(context, self.code.load(), self.params)

    def running(self) -> AbstractContextManager[object]:
        return self.code.importable()

    def code_identity(self) -> str | None:
        return self.code.identity()

    def needs_history(self) -> bool:
        # Nothing says whether a user's class learns, so it runs on the empty history.
        return False

    def skip_reason(self, size: CellSize) -> str | None:
        if isinstance(self.code, UnavailableCode):
            return self.code.cause
        cls = self.code.load()
        if not issubclass(cls, Policy):
            # One index can be a price to post, but not a set of products.
            offers = not size.problem.dynamics.action_form.is_set
            reason = unsupported(size.problem, offers=offers, needs_fixed_values=True)
            if reason is not None:
                return f"{reason}, which need a class that derives from `Policy`"
            if not inspect.ismethod(getattr(cls, "skip_reason", None)):
                return None
        try:
            with self.running():
                return cls.skip_reason(with_read_only_arrays(size.problem))
        except Exception as error:
            return f"its skip_reason failed:\n{user_traceback(error)}"

    def memory(self, size: CellSize) -> Memory:
        problem = size.problem
        # A class may read `requests.uses` and a plan's `scores`, which have all their zeros.
        dense_entries = problem.max_options * (len(problem.resources) + 2 * len(problem.types))
        return Memory(_BYTES_PER_EPISODE + lp_bytes(size) + FLOAT_BYTES * dense_entries)

    def given_parameters(self) -> dict[str, Any]:
        given: dict[str, Any] = {"class": self.code}
        params = self._untuned()
        if params:
            given["params"] = params
        return given

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return the policy with these values in `params`, which is what `tune` refers to here."""
        params = dict(self.params)
        for key, value in values.items():
            params[key.removeprefix("params.")] = untyped_value(value)
        if not isinstance(self.code, UnavailableCode):
            self._check_class(self.code.load(), params)
        return self.model_copy(update={"params": params, "label": None, "tune": {}})

    def value_of(self, parameter: str) -> Any:
        return self.params[parameter.removeprefix("params.")]

    def _untuned(self) -> dict[str, Any]:
        tuned = {key.removeprefix("params.") for key in self.tune}
        return {key: value for key, value in self.params.items() if key not in tuned}

    def _check_class(self, cls: Any, params: Mapping[str, Any]) -> None:
        if not isinstance(cls, type):
            raise SpecError(f"{self.code} isn't a class", "class")
        batched = issubclass(cls, Policy)
        decide = getattr(cls, "decide", None)
        if not callable(decide) or decide is Policy.decide:
            arguments = "requests" if batched else "period, type, stock"
            raise SpecError(f"{self.code} has no method decide({arguments})", "class")
        names = ["context"] if batched else ["problem", "history", "rng"]
        try:
            inspect.signature(cls).bind(*names, **params)
        except TypeError as error:
            method = f"__init__(self, {', '.join(names)}, **params)"
            cause = f"{self.code} can't be built with a call of {method}: {error}"
            hint = "" if batched else ". To decide a batch, a class must derive from `Policy`"
            raise SpecError(cause + hint, "params") from None
