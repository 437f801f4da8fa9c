"""The policies of a spec, by label, each with the candidates that tuning chooses among."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import pydantic

from rabbi_cli.errors import Fault, under, unknown
from rabbi_cli.policies.base import PolicySpec
from rabbi_cli.spec.schema import faults_of
from rabbi_cli.text import assignments

_MAX_CANDIDATES = 1000


@dataclass(frozen=True)
class Entrant:
    label: str
    #: By the text of the `tuned` column. Without tuning there is one, under "".
    candidates: dict[str, PolicySpec]

    @property
    def tuned(self) -> bool:
        return "" not in self.candidates


def entrants_of(policies: Sequence[PolicySpec]) -> dict[str, Entrant]:
    entrants: dict[str, Entrant] = {}
    for index, policy in enumerate(policies):
        given = assignments(policy.given())
        label = policy.label or policy.kind + (f"({given})" if given else "")
        with under("policies", index):
            if label in entrants:
                raise Fault(f"two policies have the label {label!r}; give one of them a `label`")
            entrants[label] = Entrant(label, _candidates(policy))
    return entrants


def _candidates(policy: PolicySpec) -> dict[str, PolicySpec]:
    if math.prod(map(len, policy.tune.values())) > _MAX_CANDIDATES:
        raise Fault(f"over the limit of {_MAX_CANDIDATES:,} combinations", "tune")
    candidates = {}
    for values in product(*policy.tune.values()):
        try:
            candidate = policy.with_values(dict(zip(policy.tune, values, strict=True)))
        except pydantic.ValidationError as error:
            fault = faults_of(error)[0]
            raise Fault(fault.cause, "tune", *fault.keys) from None
        candidates[assignments({key: candidate.value_of(key) for key in policy.tune})] = candidate
    return candidates


def baseline_of(entrants: dict[str, Entrant], given: str | None) -> str:
    """The one named; else first come, first served; else the first label in the alphabet."""
    if given is not None:
        if given not in entrants:
            raise Fault(unknown("label", given, entrants), "baseline")
        return given

    def rank(label: str) -> tuple[bool, str, str]:
        kind = next(iter(entrants[label].candidates.values())).kind
        return kind != "greedy", label.casefold(), label

    return min(entrants, key=rank)
