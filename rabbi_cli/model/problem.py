"""The representation of an allocation problem that all the layers share."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, pairwise, repeat
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rabbi_cli.model.distributions import FIXED, FOREVER, Distribution, Draws
from rabbi_cli.model.dynamics import Direct, Dynamics
from rabbi_cli.model.requests import NO_VALUE_PARTS, Requests, ValueParts
from rabbi_cli.model.units import common_divisor
from rabbi_cli.support.arrays import (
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

#: Within these limits, one episode fits in the memory of a small machine.
MAX_HORIZON = 10**6
MAX_REQUESTS = 10**7
MAX_TYPES = 20_000
MAX_RESOURCES = 10_000
#: `Problem.options` keeps every option's amount of every resource only up to this many numbers.
_MAX_KEPT_USES = 20_000_000
#: A hidden duration is assumed to have ended once its survival probability is at most this.
_NEGLIGIBLE_PROBABILITY = 1e-4


@dataclass(frozen=True, slots=True)
class Option:
    """One way to serve a type. `uses` maps a resource's index to an amount."""

    name: str
    reward: float | Distribution
    uses: Mapping[int, float | Distribution]
    duration: int | Distribution = FOREVER


class OptionView(NamedTuple):
    """An option as `Problem.options` shows it."""

    name: str
    reward: float
    uses: Floats  #: [d]
    duration: int | None  #: None if its stock is never returned


class SparseOptionView(NamedTuple):
    """Like `OptionView`, for a problem that is too large to keep every option's `uses`."""

    name: str
    reward: float
    resource_index: Ints  #: [q]
    amounts: Floats  #: [q]
    resource_count: int
    duration: int | None

    @property
    def uses(self) -> Floats:
        """[d] the amounts, with an entry for every resource."""
        return scatter(self.resource_index, self.amounts, self.resource_count)


@dataclass(frozen=True, eq=False)
class Problem:
    """A horizon, d resources, n request types and their m options, in the order of the types.

    Option o takes amounts[o, k] of the resource resource_index[o, k]. Each row is padded with
    other, distinct resources at an amount of 0, so that it can index a stock without a mask.

    Where a reward, an amount or a duration is random, these arrays hold its mean.
    """

    horizon: int
    resources: tuple[str, ...]
    capacity: Floats  #: [d]
    types: tuple[str, ...]
    option_names: tuple[str, ...]
    option_type: Ints  #: [m]
    reward: Floats  #: [m] the expected reward; for an offered option, the reward of a sale
    resource_index: Ints  #: [m, q]
    amounts: Floats  #: [m, q]
    duration: Ints  #: [m]
    tie_keys: Ints  #: [m] the seed of each option's tie-break
    dynamics: Dynamics = field(default_factory=Direct)
    #: [d] which capacities grow with the scale, where the spec says so.
    scale_capacity: Bools | None = None
    #: False if the types may have been collected from the requests, including future ones. A
    #: decision must then not depend on a type that hasn't appeared in the episode or its history.
    types_declared: bool = True
    #: How many types at the end of the list were added by live requests.
    added_types: int = 0
    draws: Draws | None = None
    #: The values that the arrivals provide with each request, replacing the values of its type.
    given: ValueParts = NO_VALUE_PARTS
    #: Whether rewards and amounts may be negative.
    signed: bool = False
    #: Whether the arrivals were seen to provide a negative amount.
    given_negative_amounts: bool = False
    #: Whether a per-request reward of 0 makes the option infeasible, as in matching.
    zero_reward_forbids: bool = False

    #: Whether the requests book intervals of one timeline, which only some policies support.
    on_calendar: ClassVar[bool] = False

    @classmethod
    def of(
        cls, horizon: int, capacity: Mapping[str, float], types: Mapping[str, Sequence[Option]]
    ) -> Self:
        """Build from each resource's capacity and each type's options, by name."""
        options = list(chain.from_iterable(types.values()))
        resource_index, amounts, width = _padded_uses(options)
        rewards = [option.reward for option in options]
        durations = [option.duration for option in options]
        problem = cls(
            horizon=horizon,
            resources=tuple(capacity),
            capacity=np.array(list(capacity.values()), float),
            types=tuple(types),
            option_names=tuple(option.name for option in options),
            option_type=np.repeat(np.arange(len(types)), list(map(len, types.values()))),
            reward=_fixed_numbers(rewards),
            resource_index=np.array(resource_index, np.int64).reshape(-1, width),
            amounts=_fixed_numbers(amounts).reshape(-1, width),
            duration=np.minimum(_fixed_numbers(durations), FOREVER).astype(np.int64),
            tie_keys=np.arange(len(options)),
        )
        draws = Draws.of(width, rewards, amounts, durations)
        return problem if draws is None else problem._with_draws(draws)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    # Types and their options.

    @cached_property
    def options(self) -> tuple[tuple[OptionView | SparseOptionView, ...], ...]:
        """Each type's options."""
        names = self.option_names
        rewards = self.reward.tolist()
        resources = len(self.resources)
        durations = [None if periods == FOREVER else periods for periods in self.duration.tolist()]
        views: tuple[OptionView | SparseOptionView, ...]
        if len(names) * resources <= _MAX_KEPT_USES:
            uses = read_only(scatter(self.resource_index, self.amounts, resources))
            views = tuple(map(OptionView, names, rewards, uses, durations))
        else:
            sparse_uses = read_only(self.resource_index), read_only(self.amounts), repeat(resources)
            views = tuple(map(SparseOptionView, names, rewards, *sparse_uses, durations))
        return tuple(views[first:stop] for first, stop in pairwise(self.first_option.tolist()))

    @cached_property
    def type_index(self) -> dict[str, int]:
        """Each type's index, by its name."""
        return {name: index for index, name in enumerate(self.types)}

    @cached_property
    def first_option(self) -> Ints:
        """[n + 1] where each type's options start."""
        return offsets(np.bincount(self.option_type, minlength=len(self.types)))

    @cached_property
    def option_counts(self) -> Ints:
        """[n] how many options each type has."""
        return np.diff(self.first_option)

    @cached_property
    def max_options(self) -> int:
        """p: the most options that a type has."""
        return int(self.option_counts.max())

    @cached_property
    def has_option(self) -> Bools:
        """[n, p] whether a type has an option with each index.

        One type with thousands of options makes this large, like `type_options` and `by_type`.
        """
        return np.arange(self.max_options) < self.option_counts[:, None]

    @cached_property
    def type_options(self) -> Ints:
        """[n, p] the indices of each type's options among all m, padded with 0."""
        return self.by_type(np.arange(len(self.option_type)))

    def by_type(self, array: NDArray[Any], padding: int = 0) -> NDArray[Any]:
        """[n, p, ...] an array [m, ...] with a row for each option, regrouped by type."""
        table = np.full((*self.has_option.shape, *array.shape[1:]), padding, array.dtype)
        table[self.has_option] = array
        return table

    def options_of(self, types: Ints) -> tuple[Ints, Ints]:
        """Return every option of these types, as (position in `types`, option)."""
        types = types.astype(np.int64)
        return spans(self.first_option[types], self.first_option[types + 1])

    def option_names_of(self, type: int) -> tuple[str, ...]:
        """Return the names of one type's options."""
        return self.option_names[self._span_of(type)]

    def _span_of(self, type: int) -> slice:
        return slice(self.first_option[type], self.first_option[type + 1])

    def purchase_chances(self, types: ArrayLike, actions: ArrayLike) -> Floats:
        """[B, p] the probability that each action sells each option, in pricing and choice.

        One type and one action give one row [p].
        """
        customers = self.dynamics.customers
        if customers is None:
            raise ValueError("only pricing and choice problems have purchase probabilities")
        offers = customers.action_form.mask(np.asarray(actions), self.max_options)
        return customers.purchase_chances(np.asarray(types), offers)

    # Random and per-request values.

    @cached_property
    def drawn(self) -> ValueParts:
        """The parts in which some value is drawn from a distribution."""
        return NO_VALUE_PARTS if self.draws is None else self.draws.parts

    @cached_property
    def own_values(self) -> ValueParts:
        """The parts that have per-request values, which are seen on arrival."""
        return ValueParts(
            rewards=self.drawn.rewards or self.given.rewards,
            amounts=self.drawn.amounts or self.given.amounts,
            durations=self.given.durations,
        )

    @cached_property
    def has_own_values(self) -> bool:
        """Whether a request may differ from its type in any value that is seen on arrival."""
        return any(self.own_values)

    @property
    def hidden_durations(self) -> bool:
        """Whether some durations are random, and become known only when they end."""
        return self.drawn.durations

    def draws_reward(self, type: int) -> bool:
        """Whether the requests of a type have per-request rewards."""
        if self.given.rewards:
            return True
        if self.draws is None:
            return False
        return bool((self.draws.reward[self._span_of(type)] != FIXED).any())

    def bounds(self, part: Literal["reward", "amounts"]) -> tuple[Floats, Floats]:
        """Return the minimum and the maximum of each option's reward, or of its amounts."""
        means = getattr(self, part)
        if self.draws is None:
            return means, means
        return self.draws.bounds(getattr(self.draws, part), means)

    # Rewards.

    @cached_property
    def max_reward(self) -> float:
        """w: the largest reward, or 1 if none is above 0."""
        largest = self.dynamics.max_reward(self.reward)
        return largest if largest > 0 else 1.0

    @cached_property
    def type_reward(self) -> Floats:
        """[n] each type's largest reward, or 0 if none is positive."""
        largest = np.zeros(len(self.types))
        np.maximum.at(largest, self.option_type, self.reward)
        return largest

    @cached_property
    def reward_scale(self) -> Floats:
        """[n] the largest reward that is known when a request of each type arrives."""
        if self.types_declared:
            return np.full(len(self.types), self.max_reward)
        return self.type_reward

    def reward_scale_of(self, requests: Requests) -> Floats:
        """[B] the size of reward against which each request's ties are judged."""
        if self.own_values.rewards:
            return np.abs(requests.rewards).max(axis=1)
        return self.reward_scale[requests.type]

    # Amounts.

    def use(self, served: Floats) -> Floats:
        """[B, d] the stock that serving [B, m] of each option takes."""
        rows = len(served)
        resources = len(self.resources)
        flat_index = np.arange(rows)[:, None, None] * resources + self.resource_index
        taken = served[:, :, None] * self.amounts
        return sums_by(flat_index, taken, rows * resources).reshape(rows, resources)

    @property
    def is_matching(self) -> bool:
        """Whether each option takes one unit of one resource for good, at a fixed reward."""
        if self.reusable or self.has_own_values:
            return False
        return self.amounts.shape[1] == 1 and bool((self.amounts == 1).all())

    @cached_property
    def option_adds(self) -> Bools:
        """[m] whether each option adds to some resource."""
        return np.asarray((self.amounts < 0).any(axis=1))

    @cached_property
    def adds_stock(self) -> bool:
        """Whether some requests are known to add stock."""
        smallest, _ = self.bounds("amounts")
        return self.given_negative_amounts or bool((smallest < 0).any())

    @property
    def may_add_stock(self) -> bool:
        """Whether a request could add stock, even if none has been seen to."""
        return self.adds_stock or (self.signed and self.given.amounts)

    @cached_property
    def amount_unit(self) -> Floats:
        """[d] the greatest common divisor of each resource's amounts, or NaN if there is none."""
        is_used = self.amounts != 0
        pairs = np.column_stack([self.resource_index[is_used], np.abs(self.amounts[is_used])])
        resource, amount = np.unique(pairs, axis=0).T
        starts = resource.searchsorted(np.arange(1, len(self.resources)))
        return np.array([common_divisor(amounts) for amounts in np.split(amount, starts)])

    @cached_property
    def max_amount(self) -> Floats:
        """[d] the maximum amount of each resource that one option takes or adds."""
        largest = np.zeros(len(self.resources))
        np.maximum.at(largest, self.resource_index, np.abs(self.amounts))
        return largest

    def max_amounts(self, present: Bools) -> Floats:
        """[B, d] `max_amount`, restricted to the types that are `present` [B, n]."""
        row, option = np.nonzero(present[:, self.option_type])
        largest = np.zeros((len(present), len(self.resources)))
        at = row[:, None], self.resource_index[option]
        np.maximum.at(largest, at, np.abs(self.amounts[option]))
        return largest

    # Durations.

    @cached_property
    def reusable(self) -> bool:
        """Whether any option returns its stock after a while."""
        return bool((self.duration < FOREVER).any())

    @cached_property
    def longest_return(self) -> int:
        """The longest of the types' durations that can end within the horizon, or 0."""
        return int(self.duration[self.duration < self.horizon].max(initial=0))

    @cached_property
    def longest_duration(self) -> Ints:
        """[m] the number of periods that each duration exceeds only with negligible probability."""
        if self.draws is None:
            return self.duration
        share = np.array(1 - _NEGLIGIBLE_PROBABILITY)
        return self.draws.quantile(self.draws.duration, share, self.duration).astype(np.int64)

    def survival(self, options: ArrayLike, periods: ArrayLike) -> Floats:
        """Return the probability that each option's duration exceeds the number of periods."""
        options = np.asarray(options)
        periods = np.asarray(periods)
        if self.draws is None:
            return (self.duration[options] > periods).astype(float)
        return self.draws.survival(self.draws.duration[options], periods, self.duration[options])

    # Changed copies.

    def scaled(self, scale: int) -> Self:
        """Scale the horizon and the capacities.

        By default, reusable capacity doesn't grow, since the same stock can serve a longer horizon.
        """
        grows = self.scale_capacity
        if grows is None:
            grows = np.full(len(self.resources), not self.reusable)
        capacity = np.where(grows, self.capacity * scale, self.capacity)
        return replace(self, horizon=self.horizon * scale, capacity=capacity)

    def in_units(self, unit: Floats) -> Self:
        """A copy whose stock is counted in `unit` [d], of which its amounts must be multiples."""
        if (unit == 1).all():
            return self
        amounts = np.rint(self.amounts / unit[self.resource_index])
        return replace(self, capacity=self.capacity / unit, amounts=amounts)

    def unsigned(self) -> Self:
        """A copy in which no value may be negative, so random values are clipped at 0."""
        problem = replace(self, signed=False)
        return problem if self.draws is None else problem._with_draws(self.draws.at_least_zero())

    def without_draws(self, parts: ValueParts) -> Self:
        """A copy in which these parts of the values are fixed at their means."""
        return self if self.draws is None else replace(self, draws=self.draws.without(parts))

    def _with_draws(self, draws: Draws) -> Self:
        """A copy with these random values, whose means replace the fixed ones."""
        return replace(
            self,
            draws=draws,
            reward=draws.means(draws.reward, self.reward),
            amounts=draws.means(draws.amounts, self.amounts),
            duration=np.rint(draws.means(draws.duration, self.duration)).astype(np.int64),
        )

    def with_every_resource(self) -> Self:
        """A copy in which each option's row is padded with all the other resources."""
        width = len(self.resources)
        return replace(
            self,
            resource_index=_padded_index(self.resource_index, width),
            amounts=widened(self.amounts, width),
            draws=None if self.draws is None else self.draws.with_width(width),
        )

    def with_undeclared_types(self) -> Self:
        """A copy that breaks ties by name, since a type's index depends on the other types."""
        options = zip(self.option_type.tolist(), self.option_names, strict=True)
        keys = np.array([_name_key(self.types[type], name) for type, name in options], np.int64)
        return replace(self, types_declared=False, tie_keys=keys)

    def with_type(self, name: str, option: Option) -> Self:
        """A copy with one more type, after the others."""
        capacity = dict(zip(self.resources, self.capacity, strict=True))
        added = Problem.of(self.horizon, capacity, {name: [option]})
        both = (self, added)
        width = max(part.amounts.shape[1] for part in both)
        return replace(
            self,
            types=(*self.types, name),
            option_names=(*self.option_names, option.name),
            option_type=np.append(self.option_type, len(self.types)),
            reward=np.append(self.reward, added.reward),
            resource_index=np.vstack([_padded_index(part.resource_index, width) for part in both]),
            amounts=np.vstack([widened(part.amounts, width) for part in both]),
            duration=np.append(self.duration, added.duration),
            tie_keys=np.append(self.tie_keys, _name_key(name, option.name)),
            added_types=self.added_types + 1,
        )

    def only_types(self, types: Ints) -> Self:
        """A copy with these types, in this order. A type may be repeated."""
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
            draws=None if self.draws is None else self.draws.of_options(options),
        )


def _fixed_numbers(values: Sequence[float | Distribution]) -> Floats:
    """Return the values as an array, with 0 for those that are random."""
    return np.array([0 if isinstance(value, Distribution) else value for value in values], float)


def _name_key(type: str, option: str) -> int:
    """Return a seed for an option's tie-break that depends only on names."""
    return zlib.crc32(f"{type}\n{option}".encode())


def _padded_uses(options: Sequence[Option]) -> tuple[list[int], list[float | Distribution], int]:
    """Return the options' resources and their amounts, in a row each, and the width of the rows.

    The rows are joined, and each is padded with resources that its option doesn't use.
    """
    counts = [sum(map(bool, option.uses.values())) for option in options]
    width = max([1, *counts])
    resource_index: list[int] = []
    amounts: list[float | Distribution] = []
    for option in options:
        use = {resource: amount for resource, amount in sorted(option.uses.items()) if amount}
        spare = 0
        while len(use) < width:
            use.setdefault(spare, 0.0)
            spare += 1
        resource_index += use.keys()
        amounts += use.values()
    return resource_index, amounts, width


def _padded_index(resource_index: Ints, width: int) -> Ints:
    """Pad each row to this width with the first resources that it doesn't list."""
    missing = width - resource_index.shape[1]
    if not missing:
        return resource_index
    # The first `width` resources always suffice. All the later ones share one last column.
    column = np.minimum(resource_index, width)
    is_listed = scatter(column, np.ones(column.shape), width + 1)[:, :width]
    spare = np.argsort(is_listed, axis=1, kind="stable")[:, :missing]
    return np.hstack([resource_index, spare])
