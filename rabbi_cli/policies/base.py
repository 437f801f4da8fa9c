"""What a policy is given, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints
from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.history import History
from rabbi_cli.model.problem import REJECT, Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.model.streams import Streams
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.support.fields import Name, Schema, Several


@dataclass(frozen=True)
class PolicyContext:
    """All that a policy knows before a batch of episodes starts."""

    problem: Problem
    history: History
    streams: Streams
    solver: SolverName
    #: Whether someone will read the scores, even of a request that nothing fits.
    explain: bool = False

    @property
    def episodes(self) -> int:
        return len(self.streams)


class Policy(ABC):
    """Decides for a batch of episodes at once."""

    #: Whether a decision depends on earlier steps other than through the stock.
    remembers = True

    @abstractmethod
    def decide(self, requests: Requests) -> Decision: ...

    def observe(self, requests: Requests, choice: Ints) -> None:  # noqa: B027
        """Learn what was done, which in live use may not be what `decide` said."""

    def keep(self, requests: Requests, outcome: Ints) -> Bools:
        """Whether to accept each request, now that a probe has shown its value."""
        raise NotImplementedError


class EpisodeError(Exception):
    """A failure in one episode of a batch, given by its place there."""

    def __init__(self, episode: int, cause: str) -> None:
        super().__init__(cause)
        self.episode = episode


class Cost(NamedTuple):
    """Rough needs for each episode of a batch."""

    seconds: float = 0.0
    bytes: float = 0.0


class PolicySpec(Schema):
    """A policy's block of the spec. Its other fields are the policy's parameters."""

    kind: str
    label: Name | None = None
    tune: dict[Name, Several[Any]] = {}  # noqa: RUF012

    @abstractmethod
    def start(self, context: PolicyContext) -> Policy: ...

    def traces_used(self, traces: float) -> float:
        """How many of a cell's K traces the policy reads."""
        return traces

    def skip_reason(self, size: CellSize) -> str | None:
        """Why the policy can't serve a cell, if it can't."""
        return None

    def caveat(self, size: CellSize) -> str | None:
        """Why the policy's result in a cell would mislead, though it can be worked out."""
        return None

    def cost(self, size: CellSize) -> Cost:
        return Cost()

    def parameters(self) -> dict[str, Any]:
        """Every parameter, by its key in a spec."""
        fields = type(self).model_fields
        own = (name for name in fields if name not in PolicySpec.model_fields)
        return {fields[name].alias or name: getattr(self, name) for name in own}

    def given(self) -> dict[str, Any]:
        """The parameters that the spec gives and doesn't tune: those that a label shows."""
        keys = {type(self).model_fields[name].alias or name for name in self.model_fields_set}
        return {k: v for k, v in self.parameters().items() if k in keys and k not in self.tune}

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """The policy with these parameters, and with no label and nothing left to tune."""
        for key in (key for key in values if key not in self.parameters()):
            raise SpecError(unknown("key", key, self.parameters()), "tune", key)
        return self.model_validate({"kind": self.kind, **self.parameters(), **values})

    def value_of(self, parameter: str) -> Any:
        return self.parameters()[parameter]


def common_skip_reason(
    problem: Problem, *, durations: bool | None = None, integral: bool = False
) -> str | None:
    """Why a policy that can't probe, and needs durations or their absence, is skipped."""
    if problem.hidden is not None:
        return "it doesn't serve probing problems"
    if durations is not None and problem.reusable != durations:
        return f"it needs a problem {'with' if durations else 'without'} durations"
    return "it needs whole amounts" if integral and not problem.integral else None


def leaders(requests: Requests, scores: Floats, tolerance: Floats | float) -> Bools:
    """[B, p + 1] the feasible actions within `tolerance` of the best. Rejecting is the last."""
    feasible = scores.copy()
    feasible[:, :-1][~requests.fits] = -np.inf
    return feasible >= (feasible.max(axis=1) - tolerance)[:, None]


def highest(
    requests: Requests, problem: Problem, scores: Floats, tolerance: Floats | float
) -> Decision:
    """Take the highest score among rejecting and the options that fit.

    A tie goes to serving, then to the higher reward, then to the first listed.
    """
    if requests.fits.shape[1] == 1:
        serves = requests.fits[:, 0] & (scores[:, 0] >= scores[:, 1] - tolerance)
        return Decision(np.where(serves, 0, REJECT), scores)
    tied = leaders(requests, scores, tolerance)[:, :-1]
    best = np.where(tied, problem.reward[requests.options], -1).argmax(axis=1)
    return Decision(np.where(tied.any(axis=1), best, REJECT), scores)


def against_zero(margins: Floats) -> Floats:
    """Scores from each option's margin over rejecting."""
    return np.column_stack([margins, np.zeros(len(margins))])


def best_margin(requests: Requests, problem: Problem, margins: Floats) -> Decision:
    """Serve with the largest margin that fits, unless it is below 0 by more than 10⁻⁹·w."""
    return highest(requests, problem, against_zero(margins), 1e-9 * problem.max_reward)


def served(requests: Requests, choice: Ints) -> tuple[Ints, Ints]:
    """The episodes that serve their request, and the option that each takes."""
    rows = np.flatnonzero(choice != REJECT)
    return requests.episode[rows], requests.options[rows, choice[rows]]
