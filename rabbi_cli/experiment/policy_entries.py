"""The policies of a spec, by label, each with the candidates that tuning chooses among."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import pydantic

from rabbi_cli.experiment.errors import spec_errors
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import SpecError, under_keys, unknown
from rabbi_cli.support.formatting import assignments

#: Each candidate is run in every cell, so more than this is probably a mistake.
_MAX_CANDIDATES = 1000


class Edge(NamedTuple):
    """A tuned parameter whose best value is the `smallest` or the `largest` that was tried."""

    parameter: str
    side: str
    at_limit: bool  #: whether the policy allows no value beyond it


@dataclass(frozen=True)
class PolicyEntry:
    #: The label is the same at every point of a sweep, so the default omits swept parameters.
    label: str
    #: The label with every given parameter, swept or not. A journal records this one.
    full_label: str
    #: The candidates, keyed by their text in the `tuned` column. Without tuning, the only key is
    #: "".
    candidates: dict[str, PolicySpec]
    #: The parameters that `tune` lists.
    tuned: tuple[str, ...]
    #: The parameters that the spec sets or tunes.
    given: tuple[str, ...]

    def for_setting(self, setting: Setting) -> Self:
        """Return the entry with the algorithms that its candidates stand for in a setting."""
        candidates = {text: setting.policy_for(policy) for text, policy in self.candidates.items()}
        return replace(self, candidates=candidates)

    def edges(self, chosen: str, rewards: Mapping[str, float]) -> list[Edge]:
        """Return the tuned parameters whose chosen value is the smallest or largest one tried.

        A parameter isn't included if another of its values earned the same reward.
        """
        policy, found = self.candidates[chosen], []
        best = [
            candidate
            for name, candidate in self.candidates.items()
            if rewards[name] == rewards[chosen]
        ]
        for key in self.tuned:
            value, tried = policy.value_of(key), [c.value_of(key) for c in self.candidates.values()]
            numbers = {number for number in tried if type(number) in (int, float)}
            if len(numbers) < 2 or type(value) not in (int, float):
                continue
            for side, edge, step in (("smallest", min(numbers), -1), ("largest", max(numbers), 1)):
                if all(candidate.value_of(key) == edge for candidate in best):
                    found.append(Edge(key, side, not _allows_beyond(policy, key, step)))
        return found


def _allows_beyond(policy: PolicySpec, key: str, step: int) -> bool:
    """Whether a parameter may be a little smaller (−1) or larger (1) than it is."""
    value = policy.value_of(key)
    beyond = value + step if isinstance(value, int) else math.nextafter(value, step * math.inf)
    try:
        policy.with_values({key: beyond})
    except (pydantic.ValidationError, SpecError):
        return False
    return beyond != value


def policy_entries(
    policies: Sequence[PolicySpec], swept: Collection[tuple[int, str]]
) -> dict[str, PolicyEntry]:
    """Return the policies by label.

    `swept` has a pair (policy index, dotted key) for each parameter that a sweep sets.
    """
    keys = [[key for position, key in swept if position == index] for index in range(len(policies))]
    labels = [_label(policy, swept_keys) for policy, swept_keys in zip(policies, keys, strict=True)]
    entries: dict[str, PolicyEntry] = {}
    for index, (policy, label) in enumerate(zip(policies, labels, strict=True)):
        if labels.count(label) > 1 and label != _label(policy, []):
            label += f" [{index}]"
        with under_keys("policies", index):
            if label in entries:
                raise SpecError(
                    f"two policies have the label {label!r}; give one of them a `label`"
                )
            given = [key for key, value in policy.given_parameters().items() if value is not None]
            tuned = tuple(policy.tune)
            entries[label] = PolicyEntry(
                label, _label(policy, []), _candidates(policy), tuned, (*given, *tuned)
            )
    return entries


def label_for(name: str, entries: Mapping[str, PolicyEntry]) -> str:
    """Return the label of the policy that a user names by its label or its full label."""
    full = {entry.full_label: label for label, entry in entries.items()}
    return name if name in entries else full.get(name, name)


def _label(policy: PolicySpec, swept: list[str]) -> str:
    given = assignments(_without(policy.given_parameters(), swept))
    return policy.label or policy.kind + (f"({given})" if given else "")


def _without(values: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    """Return the values without these dotted keys. A user's `params` are removed one by one."""
    kept = {}
    for name, value in values.items():
        inner = [key.partition(".")[2] for key in keys if key.partition(".")[0] == name]
        if not inner:
            kept[name] = value
        elif name == "params" and all(inner) and (rest := _without(value, inner)):
            kept[name] = rest
    return kept


def _candidates(policy: PolicySpec) -> dict[str, PolicySpec]:
    if math.prod(map(len, policy.tune.values())) > _MAX_CANDIDATES:
        raise SpecError(f"over the limit of {_MAX_CANDIDATES:,} combinations", "tune")
    candidates = {}
    for values in product(*policy.tune.values()):
        try:
            candidate = policy.with_values(dict(zip(policy.tune, values, strict=True)))
        except pydantic.ValidationError as error:
            invalid = spec_errors(error)[0]
            raise SpecError(invalid.cause, "tune", *invalid.keys) from None
        candidates[assignments({key: candidate.value_of(key) for key in policy.tune})] = candidate
    return candidates


def baseline_of(entries: dict[str, PolicyEntry], given: str | None) -> str:
    """Return the label of the baseline policy.

    This is `given` if it is set, otherwise a `greedy` policy, otherwise the first label in
    alphabetical order.
    """
    if given is not None:
        if (given := label_for(given, entries)) not in entries:
            raise SpecError(unknown("label", given, entries), "baseline")
        return given

    def rank(label: str) -> tuple[bool, str, str]:
        kind = next(iter(entries[label].candidates.values())).kind
        return kind != "greedy", label.casefold(), label

    return min(entries, key=rank)
