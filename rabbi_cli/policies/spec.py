"""A policy's block of the spec: its parameters, and the cells that it supports."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Self

import numpy as np

from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.relaxations.program import timed_nonzeros
from rabbi_cli.relaxations.timed import LP_ENTRIES_PER_REQUEST
from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.support.fields import Name, OneOrMore, Schema

#: The fixed overhead, in bytes, of each LP that HiGHS and this package keep in memory.
MODEL_BYTES = 1e6
#: The bytes that HiGHS and this package use for each nonzero of a time-indexed LP.
_NONZERO_BYTES = 150


class Memory(NamedTuple):
    """An estimate of the bytes that a policy needs."""

    per_episode: float = 0.0
    per_batch: float = 0.0


class PolicySpec(Schema):
    """A policy's block of the spec. Its other fields are the policy's parameters."""

    kind: str
    label: Name | None = None
    tune: dict[Name, OneOrMore[Any]] = {}  # noqa: RUF012

    @abstractmethod
    def start(self, context: PolicyContext) -> Policy: ...

    def running(self) -> AbstractContextManager[object]:
        """Return the context manager inside which the policy must be started and called."""
        return nullcontext()

    def code_identity(self) -> str | None:
        """Return a string that identifies a user's code, in any release and on any machine."""
        return None

    def traces_used(self, traces: float) -> float:
        """How many of a cell's K traces the policy reads."""
        return traces

    def skip_reason(self, size: CellSize) -> str | None:
        """Return the reason why the policy doesn't support a cell, or None if it does."""
        return None

    def caveat(self, size: CellSize) -> str | None:
        """Return the reason, if any, why the policy can run a cell but its result would mislead."""
        return None

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        """Return the parameters that have no effect in a cell, each with the reason."""
        return {}

    def memory(self, size: CellSize) -> Memory:
        return Memory()

    def solves_at_each_request(self) -> bool:
        """Whether the policy solves an LP at each request, so that `solver` sets its speed."""
        return False

    def parameters(self) -> dict[str, Any]:
        """Every parameter, by its key in a spec."""
        fields = type(self).model_fields
        names = (name for name in fields if name not in PolicySpec.model_fields)
        return {fields[name].alias or name: getattr(self, name) for name in names}

    def given_parameters(self) -> dict[str, Any]:
        """The parameters that the spec sets and doesn't tune. They appear in the label."""
        keys = {type(self).model_fields[name].alias or name for name in self.model_fields_set}
        return {k: v for k, v in self.parameters().items() if k in keys and k not in self.tune}

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with these parameter values, no label and nothing left to tune."""
        for key in (key for key in values if key not in self.parameters()):
            raise SpecError(unknown("key", key, self.parameters()), "tune", key)
        return self.model_validate({"kind": self.kind, **self.parameters(), **values})

    def value_of(self, parameter: str) -> Any:
        return self.parameters()[parameter]


def unsupported(
    problem: Problem,
    *,
    offers: bool = False,
    durations: bool | None = None,
    integral: bool = False,
    needs_fixed_values: bool = False,
    needs_falling_stock: bool = False,
) -> str | None:
    """Return the reason why a policy with these requirements can't run a problem, or None.

    Calendars are never supported. Outcomes must be deterministic, except that `offers` allows
    pricing and choice. `durations` requires a problem with durations if True, or without them if
    False. The other flags require amounts with a common divisor, values that are fixed for each
    type, and no option that adds stock.
    """
    if not (problem.dynamics.certain or (offers and problem.dynamics.customers)):
        return f"it doesn't support {problem.dynamics.name} problems"
    if problem.calendar is not None:
        return "it doesn't support calendars"
    if durations is not None and problem.reusable != durations:
        return f"it needs a problem {'with' if durations else 'without'} durations"
    if needs_fixed_values and (any(problem.own_values) or problem.hidden_durations):
        return "it doesn't support per-request values"
    if integral and problem.own_values.amounts:
        return "it doesn't support per-request amounts"
    if needs_falling_stock and problem.adds_stock:
        return "it assumes that no option adds stock"
    if integral and np.isnan(problem.amount_unit).any():
        return "it needs integer amounts, in some unit of each resource"
    return None


def unused_in_one_period(size: CellSize, parameter: str) -> dict[str, str]:
    """Return a parameter that acts only between periods, with the reason, if there is just one."""
    if size.problem.horizon == 1:
        return {parameter: "it acts only between periods, and the horizon is 1"}
    return {}


def lp_bytes(size: CellSize) -> float:
    """Estimate the bytes needed for one episode's copy of the LP that RABBI re-solves."""
    if not size.problem.reusable:
        return sample_lp_bytes(size)
    return MODEL_BYTES + _NONZERO_BYTES * timed_lp_nonzeros(size)


def timed_lp_nonzeros(size: CellSize) -> float:
    """Estimate the nonzeros of RABBI's time-indexed LP. Without durations there is none."""
    if not size.problem.reusable:
        return 0
    entries = size.demand_entries
    if any(size.problem.own_values):
        entries = (
            entries + LP_ENTRIES_PER_REQUEST * size.requests if size.exact else size.sample_size
        )
    return timed_nonzeros(size.problem, entries)


def sample_lp_bytes(size: CellSize) -> float:
    """Estimate the bytes needed for one LP with a type for each request in the history."""
    options, resources = size.problem.has_option.shape[1], len(size.problem.resources)
    columns = size.sample_size * options * (100 + 50 * resources if options == 1 else 1000)
    return columns + MODEL_BYTES * (size.sample_size > 0)
