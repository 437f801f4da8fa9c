"""The one representation of an allocation problem."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count, islice, pairwise
from typing import NamedTuple, Self

import numpy as np

from rabbi_cli.model.arrays import (
    Bools,
    Floats,
    Ints,
    offsets,
    read_only,
    scatter,
    spans,
    sums_by,
    widened,
)
from rabbi_cli.model.calendar import Calendar
from rabbi_cli.model.dynamics import Direct, Dynamics

#: The duration of a use whose stock never comes back.
FOREVER = 2**40
#: Within these, one episode fits the memory of a small machine.
MAX_HORIZON, MAX_TYPES, MAX_RESOURCES = 10**6, 20_000, 1_000


@dataclass(frozen=True)
class Option:
    """One way to serve a type. `uses` maps a resource's index to an amount."""

    name: str
    reward: float
    uses: Mapping[int, float]
    duration: int = FOREVER


class OptionView(NamedTuple):
    """An option as `Problem.options` shows it."""

    name: str
    reward: float
    uses: Floats  #: [d]
    duration: int | None  #: None if what it takes never comes back


@dataclass(frozen=True, eq=False)
class Problem:
    """A horizon, d resources, n request types and their m options, in the order of the types.

    Option o takes amounts[o, k] of the resource resource_index[o, k]. Each row is padded with
    other, distinct resources at an amount of 0, so that it can index a stock without a mask.
    """

    horizon: int
    resources: tuple[str, ...]
    capacity: Floats  #: [d]
    types: tuple[str, ...]
    option_names: tuple[str, ...]
    option_type: Ints  #: [m]
    reward: Floats  #: [m] the expected reward
    resource_index: Ints  #: [m, q]
    amounts: Floats  #: [m, q]
    duration: Ints  #: [m]
    tie_keys: Ints  #: [m] what seeds each option's tie-break
    dynamics: Dynamics = field(default_factory=Direct)
    #: [d] which capacities grow with the scale, where the spec says so.
    scale_capacity: Bools | None = None
    #: False if the list of types may have been gathered from requests, later ones among them. No
    #: decision may then depend on a type that the episode and its history haven't shown.
    types_declared: bool = True
    #: How many of the last types came with live requests.
    added_types: int = 0
    #: Where requests share the stock on one timeline, and each has its own interval of use.
    calendar: Calendar | None = None

    @classmethod
    def of(
        cls, horizon: int, capacity: Mapping[str, float], types: Mapping[str, Sequence[Option]]
    ) -> Self:
        options = [option for own in types.values() for option in own]
        uses = [{i: a for i, a in sorted(option.uses.items()) if a} for option in options]
        width = max([1, *map(len, uses)])
        for use in uses:
            spare = (i for i in count() if i not in use)
            use.update(dict.fromkeys(list(islice(spare, width - len(use))), 0.0))
        return cls(
            horizon=horizon,
            resources=tuple(capacity),
            capacity=np.array(list(capacity.values()), float),
            types=tuple(types),
            option_names=tuple(option.name for option in options),
            option_type=np.repeat(np.arange(len(types)), [len(own) for own in types.values()]),
            reward=np.array([option.reward for option in options], float),
            resource_index=np.array([list(use) for use in uses], np.int64).reshape(-1, width),
            amounts=np.array([list(use.values()) for use in uses], float).reshape(-1, width),
            duration=np.array([min(option.duration, FOREVER) for option in options], np.int64),
            tie_keys=np.arange(len(options)),
        )

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def with_undeclared_types(self) -> Self:
        """Ties are then broken by names, since a type's index depends on the other types."""
        pairs = zip(self.option_type.tolist(), self.option_names, strict=True)
        keys = np.array([_name_key(self.types[type], name) for type, name in pairs], np.int64)
        return replace(self, types_declared=False, tie_keys=keys)

    def with_type(self, name: str, option: Option) -> Self:
        """The same problem with one more type, after the others."""
        capacity = dict(zip(self.resources, self.capacity, strict=True))
        added = Problem.of(self.horizon, capacity, {name: [option]})
        width = max(self.amounts.shape[1], added.amounts.shape[1])
        return replace(
            self,
            types=(*self.types, name),
            option_names=(*self.option_names, option.name),
            option_type=np.append(self.option_type, len(self.types)),
            reward=np.append(self.reward, added.reward),
            resource_index=np.vstack([_padded(p.resource_index, width) for p in (self, added)]),
            amounts=np.vstack([widened(p.amounts, width) for p in (self, added)]),
            duration=np.append(self.duration, added.duration),
            tie_keys=np.append(self.tie_keys, _name_key(name, option.name)),
            added_types=self.added_types + 1,
        )

    def only_types(self, types: Ints) -> Self:
        option_type, options = self.options_of(types)
        return replace(
            self,
            types=tuple(self.types[type] for type in types.tolist()),
            option_names=tuple(self.option_names[option] for option in options.tolist()),
            option_type=option_type,
            reward=self.reward[options],
            resource_index=self.resource_index[options],
            amounts=self.amounts[options],
            duration=self.duration[options],
            tie_keys=self.tie_keys[options],
        )

    def scaled(self, scale: int) -> Self:
        """Stock that comes back serves a longer horizon as it is, so by default it doesn't grow."""
        grows = not self.reusable if self.scale_capacity is None else self.scale_capacity
        capacity = self.capacity * np.where(grows, scale, 1)
        return replace(self, horizon=self.horizon * scale, capacity=capacity)

    @cached_property
    def options(self) -> tuple[tuple[OptionView, ...], ...]:
        """Each type's options."""
        uses = read_only(scatter(self.resource_index, self.amounts, len(self.resources)))
        durations = [None if periods == FOREVER else periods for periods in self.duration.tolist()]
        views = tuple(map(OptionView, self.option_names, self.reward.tolist(), uses, durations))
        return tuple(views[first:last] for first, last in pairwise(self.first_option.tolist()))

    @cached_property
    def type_index(self) -> dict[str, int]:
        return dict(zip(self.types, count()))

    def option_names_of(self, type: int) -> tuple[str, ...]:
        return self.option_names[self.first_option[type] : self.first_option[type + 1]]

    @cached_property
    def reusable(self) -> bool:
        return bool((self.duration < FOREVER).any())

    @cached_property
    def longest_return(self) -> int:
        """The longest duration that can end within the horizon, or 0."""
        return int(self.duration[self.duration < self.horizon].max(initial=0))

    @cached_property
    def integral(self) -> bool:
        return bool((self.amounts == np.rint(self.amounts)).all())

    @cached_property
    def max_reward(self) -> float:
        """w: the largest reward, or 1 if there is none."""
        return self.dynamics.max_reward(self.reward) or 1.0

    @cached_property
    def max_amount(self) -> Floats:
        """[d] the most that one option takes of each resource."""
        most = np.zeros(len(self.resources))
        np.maximum.at(most, self.resource_index, self.amounts)
        return most

    def max_amounts(self, present: Bools) -> Floats:
        """[B, d] the same among the types that are present [B, n]."""
        row, option = np.nonzero(present[:, self.option_type])
        most = np.zeros((len(present), len(self.resources)))
        np.maximum.at(most, (row[:, None], self.resource_index[option]), self.amounts[option])
        return most

    @cached_property
    def reward_scale(self) -> Floats:
        """[n] the largest reward that is known when a request of each type comes."""
        if self.types_declared:
            return np.full(len(self.types), self.max_reward)
        return self.type_reward

    @cached_property
    def type_reward(self) -> Floats:
        """[n] each type's largest reward."""
        return (self.reward[self.type_options] * self.has_option).max(axis=1)

    @cached_property
    def first_option(self) -> Ints:
        """[n + 1] where each type's options start."""
        return offsets(np.bincount(self.option_type, minlength=len(self.types)))

    @cached_property
    def has_option(self) -> Bools:
        """[n, p] whether a type has an option with each index."""
        sizes = np.diff(self.first_option)
        return np.arange(sizes.max()) < sizes[:, None]

    @cached_property
    def type_options(self) -> Ints:
        """[n, p] each type's options among the m, padded with 0."""
        options = np.zeros(self.has_option.shape, np.int64)
        options[self.has_option] = np.arange(len(self.option_type))
        return options

    def options_of(self, types: Ints) -> tuple[Ints, Ints]:
        """Every option of these types, as (position in `types`, option)."""
        types = types.astype(np.int64)
        return spans(self.first_option[types], self.first_option[types + 1])

    def use(self, served: Floats) -> Floats:
        """[B, d] the stock that serving [B, m] of each option takes."""
        rows, d = len(served), len(self.resources)
        index = np.arange(rows)[:, None, None] * d + self.resource_index
        return sums_by(index, served[:, :, None] * self.amounts, rows * d).reshape(rows, d)


def _name_key(type: str, option: str) -> int:
    return zlib.crc32(f"{type}\n{option}".encode())


def _padded(resource_index: Ints, width: int) -> Ints:
    """Each row with the first resources that it lacks added, up to this width."""
    if not (missing := width - resource_index.shape[1]):
        return resource_index
    listed = scatter(np.minimum(resource_index, width), np.ones(resource_index.shape), width + 1)
    spare = np.argsort(listed[:, :width], axis=1, kind="stable")[:, :missing]
    return np.hstack([resource_index, spare])
