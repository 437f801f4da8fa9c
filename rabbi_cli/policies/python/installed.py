"""A policy that an installed package adds, through the entry-point group `rabbi.policies`."""

from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Self

from rabbi_cli.policies.python.policy import PythonSpec
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.support.errors import SpecError


def installed_policies() -> dict[str, EntryPoint]:
    """Return the entry points by kind. Nothing is imported until a spec asks for it."""
    return {point.name: point for point in entry_points(group="rabbi.policies")}


class InstalledSpec(PythonSpec):
    """An installed policy. Its parameters are the keys of its block, as for a built-in policy."""

    kind: str  # type: ignore[assignment]

    @classmethod
    def of(cls, block: dict[str, Any], point: EntryPoint, context: dict[str, Any]) -> PolicySpec:
        """Validate a block of the spec as the policy that an entry point names."""
        common = {key: value for key, value in block.items() if key in PolicySpec.model_fields}
        params = {key: value for key, value in block.items() if key not in common}
        if isinstance(params.get("params"), dict):
            params = params.pop("params") | params
        if not point.attr:
            cause = f"its entry point, {point.value}, doesn't name a class"
            raise ValueError(SpecError(cause, "kind"))
        keys = common | {"class": f"{point.module}:{point.attr}", "params": params}
        # With no folder, a module next to the spec can't shadow the installed one.
        return cls.model_validate(keys, context=context | {"folder": None})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        try:
            return super().with_values(values)
        except SpecError as invalid:
            # Drop the key from the error, since the block has no key `class` or `params`.
            raise SpecError(invalid.cause) from None

    def code_identity(self) -> None:
        """Return None: the kind identifies it, and a package upgrade must not lock a journal."""

    def given_parameters(self) -> dict[str, Any]:
        return self._untuned()
