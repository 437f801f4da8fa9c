"""The kinds of `problem` block. Each builds the same representation, a `Problem`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, Tag

from rabbi_cli.experiment.calendar import CalendarSpec
from rabbi_cli.experiment.distributions import (
    DrawnAmount,
    DrawnDuration,
    DrawnNumber,
    refuse_distribution,
)
from rabbi_cli.experiment.offer_problems import ChoiceSpec, PricingSpec
from rabbi_cli.experiment.problem_parts import (
    ListedProblem,
    OneOrEachAmount,
    capacities,
    check_option_names,
    keyed,
    matrix,
    named,
    uses_or_one_unit,
)
from rabbi_cli.model.distributions import FOREVER, Distribution
from rabbi_cli.model.probing import Probing
from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.support.errors import Keys, SpecError, under_keys, unknown
from rabbi_cli.support.fields import (
    Amount,
    ListOrMapping,
    Name,
    Positive,
    Schema,
    SpecPath,
    in_order,
    listed,
    shapes,
    untyped_value,
)
from rabbi_cli.support.probabilities import distribution

#: Whether `scaling` multiplies the capacities, or the resources whose capacities it multiplies.
ScaleCapacity = Annotated[
    Annotated[bool, Tag("<one>")] | Annotated[list[Name], Tag("<list>")],
    shapes("<one>", "<list>", expected="true, false or a list of resources"),
    BeforeValidator(
        lambda value: value if isinstance(untyped_value(value), bool) else listed(value)
    ),
]


class _Reusable(ListedProblem):
    durations: ListOrMapping[DrawnDuration] | None = None
    scale_capacity: ScaleCapacity | None = None

    def _problem(
        self, capacity: Mapping[str, float], types: list[str], options_by_type: list[list[Option]]
    ) -> Problem:
        if self.durations is not None:
            if isinstance(self.durations, dict) and self.durations.keys() - set(types):
                refuse_distribution(self.durations, "durations")
            durations = in_order(self.durations, types, "type", "durations")
            pairs = zip(options_by_type, durations, strict=True)
            options_by_type = [
                [replace(o, duration=_capped_duration(t)) for o in options] for options, t in pairs
            ]
        if not any(options_by_type):
            raise SpecError("no type has an option: every reward is 0", "rewards")
        problem = Problem.of(self.horizon, capacity, dict(zip(types, options_by_type, strict=True)))
        return _with_scaling(problem, self.scale_capacity)


class SecretarySpec(_Reusable):
    """One resource, of which each request takes one unit."""

    kind: Literal["secretary"]
    capacity: Amount
    rewards: ListOrMapping[DrawnAmount]

    def build(self) -> Problem:
        types, rewards = named(self.types, self.rewards, "type", "rewards")
        options_by_type = [[Option("accept", reward, {0: 1})] for reward in rewards]
        return self._problem(capacities(self.resources, self.capacity), types, options_by_type)


class PackingSpec(_Reusable):
    """A request takes a bundle of resources, or nothing. A negative amount adds stock."""

    kind: Literal["packing"]
    capacity: ListOrMapping[Amount]
    rewards: ListOrMapping[DrawnNumber]
    uses: ListOrMapping[ListOrMapping[DrawnNumber]]

    def build(self) -> Problem:
        capacity = capacities(self.resources, self.capacity)
        types, rewards = named(self.types, self.rewards, "type", "rewards")
        pairs = zip(rewards, matrix(self.uses, types, capacity, "uses"), strict=True)
        options_by_type = [
            [Option("accept", reward, dict(enumerate(uses)))] for reward, uses in pairs
        ]
        given = {"rewards": self.rewards, "uses": self.uses}
        return _signed(self._problem(capacity, types, options_by_type), given)


class _ResourceChoice(_Reusable):
    """Each request is served from one of the resources. A reward of 0 forbids that resource."""

    capacity: ListOrMapping[Amount]
    rewards: ListOrMapping[ListOrMapping[DrawnAmount]]

    def _build(self, sizes: Any) -> Problem:
        capacity = capacities(self.resources, self.capacity)
        check_option_names(list(capacity), "resources")
        types, _ = named(self.types, self.rewards, "type", "rewards")
        rewards, ones = matrix(self.rewards, types, capacity, "rewards"), [1.0] * len(capacity)
        sizes = [ones] * len(types) if sizes is None else matrix(sizes, types, capacity, "sizes")
        options_by_type = [
            [Option(name, row[i], {i: size[i]}) for i, name in enumerate(capacity) if row[i]]
            for row, size in zip(rewards, sizes, strict=True)
        ]
        return replace(self._problem(capacity, types, options_by_type), zero_reward_forbids=True)


class MatchingSpec(_ResourceChoice):
    """A request takes one unit of one resource. A reward of 0 forbids that resource."""

    kind: Literal["matching"]

    def build(self) -> Problem:
        return self._build(None)


class AssignmentSpec(_ResourceChoice):
    """A request takes its size from one resource. A reward of 0 forbids that resource."""

    kind: Literal["assignment"]
    sizes: ListOrMapping[ListOrMapping[DrawnAmount]]

    def build(self) -> Problem:
        return self._build(self.sizes)


class ProbingSpec(ListedProblem):
    """Requests whose value is hidden unless a probe is spent. One resource doesn't need `uses`."""

    kind: Literal["probing"]
    capacity: OneOrEachAmount
    uses: ListOrMapping[ListOrMapping[Amount]] | None = None
    probes: Amount
    rewards: ListOrMapping[list[Amount]]
    chances: ListOrMapping[list[Amount]]

    def build(self) -> Problem:
        types, rewards = named(self.types, self.rewards, "type", "rewards")
        values, chances = np.zeros((2, len(types), max(map(len, rewards))))
        for j, (key, given) in enumerate(keyed(self.chances, types, "type", "chances")):
            chances[j, : len(given)] = distribution(given, len(rewards[j]), "value", "chances", key)
            values[j, : len(given)] = rewards[j]
        if "probes" in (capacity := capacities(self.resources, self.capacity)):
            key = "resources" if self.resources else "capacity"
            raise SpecError("the name `probes` is reserved for the budget of probes", key)
        uses = uses_or_one_unit(self.uses, types, capacity)
        probe = Option("probe", 0, {len(capacity): 1})
        options_by_type = {
            name: [Option("accept", mean, dict(enumerate(amounts))), probe]
            for name, mean, amounts in zip(types, (values * chances).sum(axis=1), uses, strict=True)
        }
        problem = Problem.of(self.horizon, capacity | {"probes": self.probes}, options_by_type)
        return replace(problem, dynamics=Probing(values, chances))


class AirlineSpec(Schema):
    """Files in Topaloglu's format, which include the arrivals. `path` may be a glob."""

    kind: Literal["airline"]
    path: SpecPath


class OptionSpec(Schema):
    """A reward, the amount used of each resource and, if the stock is returned, the duration."""

    reward: DrawnNumber
    uses: dict[Name, DrawnNumber]
    duration: DrawnDuration | None = None


class TypeSpec(Schema):
    """Either one option, named accept, or `options` by name."""

    reward: DrawnNumber | None = None
    uses: dict[Name, DrawnNumber] | None = None
    duration: DrawnDuration | None = None
    options: dict[Name, OptionSpec] | None = None


class CustomSpec(Schema):
    """Resources, types and options by name."""

    kind: Literal["custom"]
    horizon: Positive
    resources: dict[Name, Amount]
    types: dict[Name, TypeSpec]
    scale_capacity: ScaleCapacity | None = None

    def build(self) -> Problem:
        capacity = dict(zip(*named(None, self.resources, "resource", "resources"), strict=True))
        indices, options_by_type = {name: index for index, name in enumerate(capacity)}, {}
        for name, type in zip(*named(None, self.types, "type", "types"), strict=True):
            with under_keys("types", name):
                options_by_type[name] = _options_of(type, indices)
        problem = Problem.of(self.horizon, capacity, options_by_type)
        return _signed(_with_scaling(problem, self.scale_capacity), {"types": self.types})


AnyProblemSpec = Annotated[
    SecretarySpec
    | PackingSpec
    | MatchingSpec
    | AssignmentSpec
    | ProbingSpec
    | PricingSpec
    | ChoiceSpec
    | AirlineSpec
    | CustomSpec
    | CalendarSpec,
    Field(discriminator="kind"),
]


def _with_scaling(problem: Problem, given: bool | list[str] | None) -> Problem:
    if given is None:
        return problem
    names = given if isinstance(given, list) else list(problem.resources) * given
    for name in (name for name in names if name not in problem.resources):
        raise SpecError(unknown("resource", name, problem.resources), "scale_capacity")
    return replace(problem, scale_capacity=np.array([r in names for r in problem.resources]))


def _capped_duration(duration: int | Distribution) -> int | Distribution:
    """Cap a duration below FOREVER, so that even a very long one makes the problem reusable."""
    return duration if isinstance(duration, Distribution) else min(duration, FOREVER - 1)


def _signed(problem: Problem, given: Mapping[str, Any]) -> Problem:
    """Allow negative rewards and amounts in the problem, unless it has durations."""
    if not problem.reusable:
        return replace(problem, signed=True)
    problem = problem.unsigned()
    if min(problem.reward.min(), problem.amounts.min()) < 0:
        cause = "a problem with durations can't have a negative reward or amount"
        raise SpecError(cause, *next(_negative_numbers(given)))
    return problem


def _negative_numbers(node: Any) -> Iterator[Keys]:
    """Yield the keys of each negative number in the tree."""
    if isinstance(node, float) and node < 0:
        yield ()
    elif isinstance(node, Schema | dict | list):
        for key, child in enumerate(node) if isinstance(node, list) else dict(node).items():
            yield from ((key, *keys) for keys in _negative_numbers(child))


def _options_of(type: TypeSpec, indices: Mapping[str, int]) -> list[Option]:
    def option(name: str, given: OptionSpec | TypeSpec, *keys: str) -> Option:
        if given.reward is None or given.uses is None:
            raise SpecError("needs `reward` and `uses`, or else `options`")
        for resource in given.uses:
            if resource not in indices:
                raise SpecError(unknown("resource", resource, indices), *keys, "uses", resource)
        uses = {indices[resource]: amount for resource, amount in given.uses.items()}
        return Option(name, given.reward, uses, given.duration or FOREVER)

    if type.options is None:
        return [option("accept", type)]
    if not type.options or type.model_fields_set != {"options"}:
        raise SpecError(
            "needs at least one option, and can't be combined with other keys", "options"
        )
    check_option_names(list(type.options), "options")
    return [option(name, given, "options", name) for name, given in type.options.items()]
