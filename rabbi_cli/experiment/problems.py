"""The kinds of `problem` block. Each builds the same representation, a `Problem`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import chain
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, Tag, model_validator

from rabbi_cli.experiment.calendar import CalendarSpec
from rabbi_cli.experiment.distributions import (
    DrawnAmount,
    DrawnDuration,
    DrawnNumber,
    refuse_distribution,
)
from rabbi_cli.experiment.listed_problems import (
    ListedProblem,
    OneOrEachAmount,
    capacities,
    check_option_names,
    keyed,
    named,
    sparse_rows,
    uses_or_one_unit,
)
from rabbi_cli.experiment.offer_problems import ChoiceSpec, PricingSpec
from rabbi_cli.experiment.pairs import pair_options, sorted_names
from rabbi_cli.model.distributions import FOREVER, Distribution
from rabbi_cli.model.probing import Probing
from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.readers.pairs import Pairs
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


def _flag_or_list(value: Any) -> Any:
    return value if isinstance(untyped_value(value), bool) else listed(value)


#: Whether `scaling` multiplies the capacities, or the resources whose capacities it multiplies.
ScaleCapacity = Annotated[
    Annotated[bool, Tag("<one>")] | Annotated[list[Name], Tag("<list>")],
    shapes("<one>", "<list>", expected="true, false or a list of resources"),
    BeforeValidator(_flag_or_list),
]


class _Reusable(ListedProblem):
    """A problem whose stock is returned if it gives each type a duration."""

    durations: ListOrMapping[DrawnDuration] | None = None
    scale_capacity: ScaleCapacity | None = None

    def _problem(
        self, capacity: Mapping[str, float], types: list[str], options: list[list[Option]]
    ) -> Problem:
        """Build the problem from each type's options, which have no duration yet."""
        options_by_type = dict(zip(types, options, strict=True))
        for name, duration in self._durations(types).items():
            own = options_by_type[name]
            options_by_type[name] = [replace(option, duration=duration) for option in own]
        if not any(options):
            raise SpecError("no type has an option: every reward is 0", "rewards")
        problem = Problem.of(self.horizon, capacity, options_by_type)
        return _with_scaling(problem, self.scale_capacity)

    def _durations(self, types: list[str]) -> dict[str, int | Distribution]:
        if self.durations is None:
            return {}
        if isinstance(self.durations, dict) and self.durations.keys() - set(types):
            refuse_distribution(self.durations, "durations")
        durations = in_order(self.durations, types, "type", "durations")
        return dict(zip(types, map(_capped_duration, durations), strict=True))


class SecretarySpec(_Reusable):
    """One resource, of which each request takes one unit."""

    kind: Literal["secretary"]
    capacity: Amount
    rewards: ListOrMapping[DrawnAmount]

    def build(self) -> Problem:
        """Build a problem in which each type has one option, to accept it."""
        types, rewards = named(self.types, self.rewards, "type", "rewards")
        options = [[Option("accept", reward, {0: 1})] for reward in rewards]
        return self._problem(capacities(self.resources, self.capacity), types, options)


class PackingSpec(_Reusable):
    """A request takes a bundle of resources, or nothing. A negative amount adds stock."""

    kind: Literal["packing"]
    capacity: ListOrMapping[Amount]
    rewards: ListOrMapping[DrawnNumber]
    uses: ListOrMapping[ListOrMapping[DrawnNumber]]

    def build(self) -> Problem:
        """Build a problem in which each type has one option, to accept it."""
        capacity = capacities(self.resources, self.capacity)
        types, rewards = named(self.types, self.rewards, "type", "rewards")
        uses = sparse_rows(self.uses, types, capacity, "uses")
        options = []
        for reward, amounts in zip(rewards, uses, strict=True):
            options.append([Option("accept", reward, amounts)])
        problem = self._problem(capacity, types, options)
        return _signed(problem, given={"rewards": self.rewards, "uses": self.uses})


class _ResourceChoice(_Reusable):
    """Each request is served from one of the resources. A reward of 0 forbids that resource."""

    capacity: OneOrEachAmount

    def _with_rewards(self, given: Any, given_sizes: Any = None) -> Problem:
        """Build from the rows of `rewards` and of `sizes`. Without sizes, every size is 1."""
        types, rows = named(self.types, given, "type", "rewards")
        capacity = self._capacities(self._resources_in(rows))
        resources = list(capacity)
        rewards = sparse_rows(given, types, resources, "rewards")
        if given_sizes is None:
            sizes = [dict.fromkeys(row, 1.0) for row in rewards]
        else:
            sizes = sparse_rows(given_sizes, types, resources, "sizes")
        options = []
        for type_rewards, type_sizes in zip(rewards, sizes, strict=True):
            own = []
            for index, reward in type_rewards.items():
                own.append(Option(resources[index], reward, {index: type_sizes.get(index, 0.0)}))
            options.append(own)
        return self._with_options(capacity, types, options)

    def _with_options(
        self, capacity: Mapping[str, float], types: list[str], options: list[list[Option]]
    ) -> Problem:
        return replace(self._problem(capacity, types, options), zero_reward_forbids=True)

    def _resources_in(self, rows: list[Any]) -> list[str] | None:
        """Return the resources' names. If no other key shows them, the rows of `rewards` do."""
        if self.resources is not None or not isinstance(self.capacity, float):
            return self.resources
        if all(isinstance(row, list) for row in rows):
            return [str(index) for index in range(len(rows[0]))]
        if all(isinstance(row, dict) for row in rows):
            return list(dict.fromkeys(chain.from_iterable(rows)))
        raise SpecError(
            "this key is required if `capacity` is one number, and `rewards` has both lists and "
            "mappings as rows",
            "resources",
        )

    def _capacities(self, resources: list[str] | None) -> dict[str, float]:
        """Return each resource's capacity by its name. One number applies to all of them."""
        given = self.capacity
        if isinstance(given, float):
            given = [given] * len(resources or [])
        capacity = capacities(resources, given)
        check_option_names(list(capacity), "resources")
        return capacity


class MatchingSpec(_ResourceChoice):
    """A request takes one unit of one resource. A reward of 0 forbids that resource.

    In place of `rewards`, `path` may name a table of the allowed pairs.
    """

    kind: Literal["matching"]
    rewards: ListOrMapping[ListOrMapping[DrawnAmount]] | None = None
    path: SpecPath | None = None

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if self.rewards is None and self.path is None:
            cause = "this key is missing; give it, or a table of the allowed pairs as `path`"
            raise ValueError(SpecError(cause, "rewards"))
        if self.rewards is not None and self.path is not None:
            cause = "a matching can have either `rewards` or `path`, not both"
            raise ValueError(SpecError(cause, "path"))
        return self

    def build(self) -> Problem:
        """Build a problem in which each resource that a type may take is one of its options."""
        return self._with_rewards(self.rewards)

    def build_from(self, pairs: Pairs) -> Problem:
        """Like `build`, for the table that `path` names."""
        self._refuse_list_without_names("capacity", "resources")
        self._refuse_list_without_names("durations", "types")
        resources = self.resources
        if resources is None and isinstance(self.capacity, float):
            resources = sorted_names(pairs.resources.texts)
        capacity = self._capacities(resources)
        listed_types = self.types or sorted_names(pairs.types.texts)
        types, _ = named(listed_types, listed_types, "type", "types")
        return self._with_options(capacity, types, pair_options(pairs, types, list(capacity)))

    def _refuse_list_without_names(self, key: str, names_key: str) -> None:
        if isinstance(getattr(self, key), list) and getattr(self, names_key) is None:
            raise SpecError(
                f"a table of pairs gives its {names_key} no order, so use a mapping by name, or "
                f"list the names as `{names_key}`",
                key,
            )


class AssignmentSpec(_ResourceChoice):
    """A request takes its size from one resource. A reward of 0 forbids that resource."""

    kind: Literal["assignment"]
    rewards: ListOrMapping[ListOrMapping[DrawnAmount]]
    sizes: ListOrMapping[ListOrMapping[DrawnAmount]]

    def build(self) -> Problem:
        """Build a problem in which each resource that a type may take is one of its options."""
        return self._with_rewards(self.rewards, self.sizes)


class ProbingSpec(ListedProblem):
    """Requests whose value is hidden unless a probe is spent. One resource doesn't need `uses`."""

    kind: Literal["probing"]
    capacity: OneOrEachAmount
    uses: ListOrMapping[ListOrMapping[Amount]] | None = None
    probes: Amount
    rewards: ListOrMapping[list[Amount]]
    chances: ListOrMapping[list[Amount]]

    def build(self) -> Problem:
        """Build a problem in which each type can be accepted or probed."""
        types, rewards = named(self.types, self.rewards, "type", "rewards")
        dynamics = self._dynamics(types, rewards)
        capacity = capacities(self.resources, self.capacity)
        if "probes" in capacity:
            key = "resources" if self.resources else "capacity"
            raise SpecError("the name `probes` is reserved for the budget of probes", key)
        uses = uses_or_one_unit(self.uses, types, capacity)

        # The probes are one more resource, after the others.
        probe = Option("probe", 0, {len(capacity): 1})
        means = (dynamics.values * dynamics.probabilities).sum(axis=1)
        options_by_type = {}
        for name, mean, amounts in zip(types, means, uses, strict=True):
            options_by_type[name] = [Option("accept", mean, dict(enumerate(amounts))), probe]
        problem = Problem.of(self.horizon, capacity | {"probes": self.probes}, options_by_type)
        return replace(problem, dynamics=dynamics)

    def _dynamics(self, types: list[str], rewards: list[list[float]]) -> Probing:
        """Put each type's values and their probabilities in tables that are padded with 0."""
        values = np.zeros((len(types), max(map(len, rewards))))
        probabilities = np.zeros_like(values)
        for type, (key, chances) in enumerate(keyed(self.chances, types, "type", "chances")):
            count = len(rewards[type])
            probabilities[type, :count] = distribution(chances, count, "value", "chances", key)
            values[type, :count] = rewards[type]
        return Probing(values, probabilities)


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
        """Build the problem with the options as they are written."""
        resources, _ = named(None, self.resources, "resource", "resources")
        types, _ = named(None, self.types, "type", "types")
        resource_index = {name: index for index, name in enumerate(resources)}
        options_by_type = {}
        for name in types:
            with under_keys("types", name):
                options_by_type[name] = _options_of(self.types[name], resource_index)
        problem = Problem.of(self.horizon, self.resources, options_by_type)
        return _signed(_with_scaling(problem, self.scale_capacity), given={"types": self.types})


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
    """Return the problem with the capacities that `scale_capacity` says should grow."""
    if given is None:
        return problem
    if isinstance(given, bool):
        return replace(problem, scale_capacity=np.full(len(problem.resources), given))
    for name in given:
        if name not in problem.resources:
            raise SpecError(unknown("resource", name, problem.resources), "scale_capacity")
    return replace(problem, scale_capacity=np.array([name in given for name in problem.resources]))


def _capped_duration(duration: int | Distribution) -> int | Distribution:
    """Cap a duration below FOREVER, so that even a very long one makes the problem reusable."""
    return duration if isinstance(duration, Distribution) else min(duration, FOREVER - 1)


def _signed(problem: Problem, given: Mapping[str, Any]) -> Problem:
    """Allow negative rewards and amounts in the problem, unless it has durations.

    `given` has the keys of the block in which a negative number could be written.
    """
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
        children = enumerate(node) if isinstance(node, list) else dict(node).items()
        for key, child in children:
            for keys in _negative_numbers(child):
                yield key, *keys


def _options_of(type: TypeSpec, resource_index: Mapping[str, int]) -> list[Option]:
    """Return the options of a custom problem's type."""
    if type.options is None:
        return [_option("accept", type, resource_index)]
    if not type.options or type.model_fields_set != {"options"}:
        raise SpecError(
            "needs at least one option, and can't be combined with other keys", "options"
        )
    check_option_names(list(type.options), "options")
    options = []
    for name, given in type.options.items():
        with under_keys("options", name):
            options.append(_option(name, given, resource_index))
    return options


def _option(name: str, given: OptionSpec | TypeSpec, resource_index: Mapping[str, int]) -> Option:
    if given.reward is None or given.uses is None:
        raise SpecError("needs `reward` and `uses`, or else `options`")
    uses = {}
    for resource, amount in given.uses.items():
        if resource not in resource_index:
            raise SpecError(unknown("resource", resource, resource_index), "uses", resource)
        uses[resource_index[resource]] = amount
    return Option(name, given.reward, uses, given.duration or FOREVER)
