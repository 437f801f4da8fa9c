"""A policy's block of the spec: its parameters, and the cells that it supports."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

from rabbi_cli.policies.base import Policy
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize, Memory
from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.support.fields import Name, OneOrMore, Schema


class PolicySpec(Schema):
    """A policy's block of the spec. Its other fields are the policy's parameters."""

    kind: str
    label: Name | None = None
    tune: dict[Name, OneOrMore[Any]] = {}  # noqa: RUF012

    @abstractmethod
    def start(self, context: PolicyContext) -> Policy:
        """Build the policy for a batch of episodes."""

    def running(self) -> AbstractContextManager[object]:
        """Return the context manager inside which the policy must be started and called."""
        return nullcontext()

    def code_identity(self) -> str | None:
        """Return a string that identifies a user's code, in any release and on any machine."""
        return None

    def traces_used(self, traces: float) -> float:
        """How many of a cell's K traces the policy reads."""
        return traces

    def needs_history(self) -> bool:
        """Whether the policy is skipped with `traces: 0`. By default it is, if it reads traces.

        A policy that can learn from the episode's own requests returns False.
        """
        return self._reads_traces()

    def solves_lps(self, traces: float) -> bool:
        """Whether the policy may solve LPs on a forecast, in a cell with K traces.

        By default it does if it would read a trace, since at K = 0 it then learns its forecast.
        """
        return self._reads_traces()

    def _reads_traces(self) -> bool:
        """Whether the policy would read a trace, in a cell that had one."""
        return self.traces_used(1) > 0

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
        """Estimate the policy's memory, which limits the size of a batch."""
        return Memory()

    def parameters(self) -> dict[str, Any]:
        """Every parameter, by its key in a spec."""
        return {key: getattr(self, name) for name, key in self._parameter_keys().items()}

    def given_parameters(self) -> dict[str, Any]:
        """The parameters that the spec sets and doesn't tune. They appear in the label."""
        return {
            key: getattr(self, name)
            for name, key in self._parameter_keys().items()
            if name in self.model_fields_set and key not in self.tune
        }

    @classmethod
    def _parameter_keys(cls) -> dict[str, str]:
        """Each parameter's key in a spec, by the name of its field."""
        return {
            name: field.alias or name
            for name, field in cls.model_fields.items()
            if name not in PolicySpec.model_fields
        }

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with these parameter values, no label and nothing left to tune."""
        for key in values:
            if key not in self.parameters():
                raise SpecError(unknown("key", key, self.parameters()), "tune", key)
        return self.model_validate({"kind": self.kind, **self.parameters(), **values})

    def value_of(self, parameter: str) -> Any:
        """Return the value of a parameter that `tune` names."""
        return self.parameters()[parameter]
