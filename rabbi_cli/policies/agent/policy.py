"""Runs a trained agent on the same observations that the Gymnasium environment provides."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Literal

import numpy as np

from rabbi_cli.model.requests import Actions, Requests
from rabbi_cli.policies.agent.observation import observations
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize, unsupported
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.errors import EpisodeError
from rabbi_cli.user_code.errors import call_user
from rabbi_cli.user_code.loading import CodeField, UnavailableCode


class Agent(Policy):
    """Calls `act(observation, action_mask)` for each request."""

    stateless = True

    def __init__(self, context: PolicyContext, act: Callable[..., Any]) -> None:
        self.problem = context.problem
        self.act = act

    def decide(self, requests: Requests) -> Actions:
        form = self.problem.dynamics.action_form
        seen = observations(self.problem, requests)
        masks = form.agent_masks(requests.feasible)
        options = np.zeros_like(requests.feasible)
        for row, index in enumerate(requests.batch_index.tolist()):
            answer = call_user(index, self.act, seen[row], masks[row])
            try:
                options[row] = form.of_agent(answer, requests.feasible[row])
            except ValueError as error:
                raise EpisodeError(index, str(error)) from None
        return form.of_mask(options)


class AgentSpec(PolicySpec):
    """A function act(observation, action_mask), as `file.py:name` or `module:name`."""

    kind: Literal["agent"]
    function: CodeField

    def start(self, context: PolicyContext) -> Policy:
        return Agent(context, self.function.load())

    def running(self) -> AbstractContextManager[object]:
        return self.function.importable()

    def code_identity(self) -> str:
        return self.function.identity()

    def traces_used(self, traces: float) -> float:
        return 0

    def skip_reason(self, size: CellSize) -> str | None:
        if isinstance(self.function, UnavailableCode):
            return self.function.cause
        if size.problem.on_calendar:
            return unsupported(size.problem)
        return None if callable(self.function.load()) else f"{self.function} isn't a function"
