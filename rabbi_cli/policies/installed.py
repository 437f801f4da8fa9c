"""A policy that an installed package adds, through the entry-point group `rabbi.policies`."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Self

from rabbi_cli.policies.python import PythonSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.errors import SpecError


def installed_policies() -> dict[str, EntryPoint]:
    """By kind. Nothing is imported until a spec asks for it."""
    return {point.name: point for point in entry_points(group="rabbi.policies")}


class InstalledSpec(PythonSpec):
    """As with a built-in policy, its parameters are the keys of its block."""

    kind: str  # type: ignore[assignment]

    @classmethod
    def of(cls, block: dict[str, Any], point: EntryPoint, context: dict[str, Any]) -> PolicySpec:
        own = {key: value for key, value in block.items() if key in PolicySpec.model_fields}
        params = {key: value for key, value in block.items() if key not in own}
        if isinstance(params.get("params"), dict):
            params = params.pop("params") | params
        if not point.attr:
            raise ValueError(SpecError(f"its entry point, {point.value}, names no class", "kind"))
        keys = own | {"class": f"{point.module}:{point.attr}", "params": params}
        # Without a folder, a module beside the spec can't stand in for the installed one.
        return cls.model_validate(keys, context=context | {"folder": None})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        try:
            return super().with_values(values)
        except SpecError as invalid:
            # The block has neither of the keys `class` and `params`.
            raise SpecError(invalid.cause) from None

    def code_identity(self) -> None:
        """Its kind names it, and an upgrade of its package must not lock a journal."""

    def given(self) -> dict[str, Any]:
        return self._untuned()
