"""The policies of a spec, by label, each with the candidates that tuning chooses among."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple, Self

import pydantic

from rabbi_cli.experiment.edits import EntryKey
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
    """One entry of a spec's `policies`."""

    #: The label is the same at every point of a sweep, so the default omits swept parameters.
    label: str
    #: The label with every given parameter, swept or not. A journal records this one.
    full_label: str
    #: The candidates, by their text in the `tuned` column. Without tuning, that is empty.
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
        policy = self.candidates[chosen]
        best = [
            self.candidates[text] for text in self.candidates if rewards[text] == rewards[chosen]
        ]
        edges = []
        for key in self.tuned:
            values = [candidate.value_of(key) for candidate in self.candidates.values()]
            tried = set(filter(_is_number, values))
            if len(tried) < 2 or not _is_number(policy.value_of(key)):
                continue
            best_values = [candidate.value_of(key) for candidate in best]
            if all(value == min(tried) for value in best_values):
                edges.append(Edge(key, "smallest", not _allows_beyond(policy, key, step=-1)))
            if all(value == max(tried) for value in best_values):
                edges.append(Edge(key, "largest", not _allows_beyond(policy, key, step=1)))
        return edges


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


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
    policies: Sequence[PolicySpec], swept: Collection[EntryKey]
) -> dict[str, PolicyEntry]:
    """Return the policies by label. `swept` has the parameters that a sweep sets."""
    labels = []
    for index, policy in enumerate(policies):
        swept_keys = [key.rest for key in swept if key.position == index]
        labels.append(_label(policy, without=swept_keys))

    entries: dict[str, PolicyEntry] = {}
    for index, policy in enumerate(policies):
        label = labels[index]
        full_label = _label(policy, without=[])
        if labels.count(label) > 1 and label != full_label:
            # Only a swept parameter tells this policy from another.
            label += f" [{index}]"
        with under_keys("policies", index):
            if label in entries:
                raise SpecError(
                    f"two policies have the label {label!r}; give one of them a `label`"
                )
            candidates = _candidates(policy)
        given = [key for key, value in policy.given_parameters().items() if value is not None]
        tuned = tuple(policy.tune)
        entries[label] = PolicyEntry(label, full_label, candidates, tuned, (*given, *tuned))
    return entries


def label_for(name: str, entries: Mapping[str, PolicyEntry]) -> str:
    """Return the label of the policy that a user names by its label or its full label."""
    if name in entries:
        return name
    by_full_label = {entry.full_label: label for label, entry in entries.items()}
    return by_full_label.get(name, name)


def _label(policy: PolicySpec, without: list[str]) -> str:
    """Return a policy's `label`, or else its kind with its parameters, apart from some keys."""
    if policy.label:
        return policy.label
    parameters = assignments(_without(policy.given_parameters(), without))
    return f"{policy.kind}({parameters})" if parameters else policy.kind


def _without(values: Mapping[str, Any], keys: list[str]) -> dict[str, Any]:
    """Return the values without these dotted keys. A user's `params` are removed one by one."""
    kept = {}
    for name, value in values.items():
        inner_keys = [key.partition(".")[2] for key in keys if key.partition(".")[0] == name]
        if not inner_keys:
            kept[name] = value
        elif name == "params" and all(inner_keys):
            other_params = _without(value, inner_keys)
            if other_params:
                kept[name] = other_params
    return kept


def _candidates(policy: PolicySpec) -> dict[str, PolicySpec]:
    """Return the policy with each combination of the values under `tune`."""
    if math.prod(map(len, policy.tune.values())) > _MAX_CANDIDATES:
        raise SpecError(f"over the limit of {_MAX_CANDIDATES:,} combinations", "tune")
    candidates = {}
    for values in product(*policy.tune.values()):
        try:
            candidate = policy.with_values(dict(zip(policy.tune, values, strict=True)))
        except pydantic.ValidationError as error:
            invalid = spec_errors(error)[0]
            raise SpecError(invalid.cause, "tune", *invalid.keys) from None
        text = assignments({key: candidate.value_of(key) for key in policy.tune})
        candidates[text] = candidate
    return candidates


def baseline_of(entries: dict[str, PolicyEntry], given: str | None) -> str:
    """Return the label of the baseline policy.

    This is `given` if it is set, otherwise a `greedy` policy, otherwise the first label in
    alphabetical order.
    """
    if given is not None:
        label = label_for(given, entries)
        if label not in entries:
            raise SpecError(unknown("label", label, entries), "baseline")
        return label

    def rank(label: str) -> tuple[bool, str, str]:
        kind = next(iter(entries[label].candidates.values())).kind
        return kind != "greedy", label.casefold(), label

    return min(entries, key=rank)
