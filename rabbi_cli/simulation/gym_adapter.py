"""An `Environment` with one episode, behind Gymnasium's interface."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete, MultiBinary

from rabbi_cli.forecasting.history import History
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.agent.observation import (
    idle_observation,
    observation_bounds,
    observations,
)
from rabbi_cli.simulation.episode_environment import EpisodeEnvironment
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.simulation.hindsight import hindsight_optima
from rabbi_cli.support.arrays import BATCH_OF_ONE, Bools, Floats
from rabbi_cli.support.errors import EpisodeError, InputError, RunError, unknown

Info = dict[str, Any]


class AllocationEnv(gymnasium.Env[Floats, Any]):
    """Lets a learning agent play a setting's episodes, with a step for each decision.

    An episode without requests has one step, which earns nothing.
    """

    def __init__(
        self,
        setting: EpisodeSetting,
        reported: range,
        traces: float,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError(
                f"render_mode: expected None, as nothing is drawn; found {render_mode!r}"
            )
        self._setting = setting
        self._reported = reported
        self._traces = traces
        problem = setting.problem
        bounds = observation_bounds(problem, setting.arrivals.max_reward(problem))
        self._form = problem.dynamics.action_form
        width = problem.max_options
        self._nothing_feasible = np.zeros((1, width), bool)
        self.observation_space = Box(*bounds, dtype=np.float64)
        self.action_space = MultiBinary(width) if self._form.is_set else Discrete(1 + width)
        self.spec = EnvSpec("Allocation-v0", partial(AllocationEnv, setting, reported, traces))
        self._episode: int | None = None
        self._environment: EpisodeEnvironment | None = None
        self._requests: Requests | None = None

    @property
    def history(self) -> History:
        """What a policy would know of demand in the current episode, as a batch of one."""
        if self._episode is None:
            raise ResetNeeded("call reset() first")
        with _failing_as("the history"):
            return self._setting.history([self._episode], self._traces)

    def _hindsight(self, online: Traces) -> float:
        setting = self._setting
        optima = hindsight_optima(setting.problem, online, setting.hindsight_solver)
        return float(optima.values[0])

    def action_masks(self) -> Bools:
        """Mark what the agent may do now, in the form that sb3-contrib's MaskablePPO reads.

        There is an entry for each action. For an offer, each product has two: for leaving it out,
        and for offering it.
        """
        allowed = self._form.agent_masks(self._feasible)[0].astype(bool)
        if not self._form.is_set:
            return allowed
        may_leave_out = np.ones_like(allowed)
        return np.column_stack([may_leave_out, allowed]).ravel()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Floats, Info]:
        """Start a training episode, or the one that `options["episode"]` names."""
        super().reset(seed=seed)
        self._episode = self._choose_episode(options or {})
        with _failing_as("the arrivals"):
            self._environment = self._setting.environment([self._episode])
        self._requests = self._environment.reset()
        return self._observed(self._environment)

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, Info]:
        """Act on the waiting request. The last step's info has the `hindsight` optimum."""
        environment = self._environment
        if environment is None:
            raise ResetNeeded("call reset() before the first step of each episode")
        options = self._form.of_agent(action, self._feasible[0])
        reward = 0.0
        if self._requests is not None:
            outcome, self._requests = environment.step(self._form.of_mask(options[None]))
            reward = float(outcome.reward[0])
        observation, info = self._observed(environment)
        terminated = self._requests is None
        truncated = False
        if terminated:
            self._environment = None
            with _failing_as("the hindsight optimum"):
                info["hindsight"] = self._hindsight(environment.episodes)
        return observation, reward, terminated, truncated, info

    def _choose_episode(self, options: Info) -> int:
        for key in options:
            if key != "episode":
                raise InputError(f"options: {unknown('key', key, ['episode'])}")
        label = options.get("episode")
        if label is None:
            return self._setting.arrivals.training_episode(self.np_random)
        return self._setting.find_episode(str(label), self._reported, traces=0)

    @property
    def _feasible(self) -> Bools:
        return self._nothing_feasible if self._requests is None else self._requests.feasible

    def _observed(self, environment: EpisodeEnvironment) -> tuple[Floats, Info]:
        problem = environment.problem
        requests = self._requests
        info = {"action_mask": self._form.agent_masks(self._feasible)[0]}
        if requests is None:
            stock = environment.inventory.level(BATCH_OF_ONE)[0]
            return idle_observation(problem, stock), info
        return observations(problem, requests)[0], info


@contextmanager
def _failing_as(what: str) -> Iterator[None]:
    try:
        yield
    except EpisodeError as error:
        raise RunError(f"{what} failed: {error}") from None
