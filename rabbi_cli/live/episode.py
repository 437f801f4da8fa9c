"""One open episode: its stock, its policy, and all that has happened in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rabbi_cli.model.problem import REJECT, Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.base import Policy, PolicyContext, PolicySpec
from rabbi_cli.simulation.environment import Environment
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.formatting import rounded

_ONLY = np.zeros(1, np.int64)


class Taken(NamedTuple):
    """A request, and the place on its menu that was chosen, or REJECT."""

    period: int
    type: int
    choice: int


class Released(NamedTuple):
    taken: Taken


class Episode:
    """A batch of one. Its environment and policy follow from its events, and are rebuilt when in doubt."""

    def __init__(self, setting: Setting, index: int, spec: PolicySpec, traces: float) -> None:
        self._setting, self.index = setting, index
        self._spec, self._traces = spec, spec.traces_used(traces)
        self.events: list[Taken | Released] = []
        self._state: tuple[Environment, Policy, PolicyContext] | None = None

    @contextmanager
    def working(self, problem: Problem, type: int, commit: bool) -> Iterator["Work"]:
        """The state to act on. It lasts only with `commit`, and only if nothing goes wrong."""
        state, self._state = self._state, None
        known = state is not None and state[0].problem.types[type:][:1] == problem.types[type:][:1]
        environment, policy, context = state if state and known else self._rebuilt(problem)
        if commit:
            yield Work(environment, policy)
            self._state = environment, policy, context
            return
        shared = {id(part): part for part in (environment.problem, context, context.history)}
        try:
            trial = deepcopy(policy, shared) if policy.remembers else policy
        except Exception:
            # A user's class that can't be copied is spent on the trial, and built again.
            trial = policy
        else:
            self._state = (environment, policy, context) if known or state is None else state
        yield Work(deepcopy(environment, shared), trial)

    def _rebuilt(self, problem: Problem) -> tuple[Environment, Policy, PolicyContext]:
        setting = replace(self._setting, problem=problem)
        context = setting.context([self.index], self._traces, explain=True)
        work = Work(Environment(problem, 1), self._spec.start(context))
        for event in self.events:
            if isinstance(event, Released):
                work.release(event.taken)
                continue
            requests = work.present(event.period, event.type)
            if work.policy.remembers:
                work.policy.decide(requests)
            work.settle(requests, event.choice)
        return work.environment, work.policy, context


class Work(NamedTuple):
    environment: Environment
    policy: Policy

    @property
    def stock(self) -> dict[str, float]:
        levels = map(rounded, self.environment.stock.level(_ONLY)[0].tolist())
        return dict(zip(self.environment.problem.resources, levels, strict=True))

    def present(self, period: int, type: int) -> Requests:
        """A period before the episode's latest counts as the latest."""
        return self.environment.present(
            _ONLY, np.maximum(self.environment.period, period), np.array([type])
        )

    def settle(self, requests: Requests, choice: int) -> None:
        self.environment.settle(requests, np.array([choice]))
        self.policy.observe(requests, np.array([choice]))

    def release(self, taken: Taken) -> None:
        if taken.choice != REJECT:
            option = self.environment.problem.type_options[taken.type, [taken.choice]]
            self.environment.stock.give_back(_ONLY, option, np.array([taken.period]))
