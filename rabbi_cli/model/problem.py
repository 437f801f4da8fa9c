"""The one representation of an allocation problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice

import numpy as np

from rabbi_cli.model.arrays import Bools, Floats, Ints, offsets, spans, sums_by

FOREVER = 2**40
REJECT = -1
MAX_HORIZON, MAX_TYPES, MAX_RESOURCES = 10**6, 20_000, 1_000


@dataclass(frozen=True)
class Option:
    """One way to serve a type. `uses` maps a resource's index to an amount."""

    name: str
    reward: float
    uses: Mapping[int, float]
    duration: int = FOREVER


@dataclass(frozen=True, eq=False)
class Hidden:
    """What a probe reveals: type j is worth values[j, k] with chances[j, k].

    In such a problem each type has the options ACCEPT and PROBE, on the resources of those indices.
    """

    values: Floats
    chances: Floats


ACCEPT, PROBE = 0, 1


@dataclass(frozen=True, eq=False)
class Problem:
    """A horizon, d resources, n request types and their m options, in the order of the types.

    Option o takes amounts[o, k] of the resource needs[o, k]. A row of `needs` is padded with other,
    distinct resources at an amount of 0, so that it can index a stock without a mask.
    """

    horizon: int
    resources: tuple[str, ...]
    capacity: Floats
    types: tuple[str, ...]
    option_names: tuple[str, ...]
    option_type: Ints
    reward: Floats
    resource_index: Ints
    amounts: Floats
    duration: Ints
    hidden: Hidden | None = None
    #: [d] which capacities grow with the scale, where the spec says so.
    scale_capacity: Bools | None = None

    @classmethod
    def of(
        cls, horizon: int, capacity: Mapping[str, float], types: Mapping[str, Sequence[Option]]
    ) -> "Problem":
        options = [option for type_options in types.values() for option in type_options]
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
            option_type=np.repeat(
                np.arange(len(types)), [len(type_options) for type_options in types.values()]
            ),
            reward=np.array([option.reward for option in options], float),
            resource_index=np.array([list(use) for use in uses], np.int64).reshape(-1, width),
            amounts=np.array([list(use.values()) for use in uses], float).reshape(-1, width),
            duration=np.array([min(option.duration, FOREVER) for option in options], np.int64),
        )

    def options(self, type: int) -> list[Option]:
        return [
            Option(
                self.option_names[o],
                float(self.reward[o]),
                {
                    int(i): float(a)
                    for i, a in zip(self.resource_index[o], self.amounts[o], strict=True)
                },
                int(self.duration[o]),
            )
            for o in range(self.first_option[type], self.first_option[type + 1])
        ]

    def with_type(self, name: str, option: Option) -> "Problem":
        """The same problem with one more type, after the others."""
        capacity = dict(zip(self.resources, self.capacity, strict=True))
        added = Problem.of(self.horizon, capacity, {name: [option]})
        width = self.resource_index.shape[1]
        if added.resource_index.shape[1] > width:
            types = {known: self.options(j) for j, known in enumerate(self.types)}
            return Problem.of(self.horizon, capacity, {**types, name: [option]})
        spare = np.setdiff1d(np.arange(len(capacity)), added.resource_index)
        resource_index = np.append(added.resource_index, spare)[:width]
        return replace(
            self,
            types=(*self.types, name),
            option_names=(*self.option_names, option.name),
            option_type=np.append(self.option_type, len(self.types)),
            reward=np.append(self.reward, added.reward),
            resource_index=np.vstack([self.resource_index, resource_index]),
            amounts=np.vstack([self.amounts, np.append(added.amounts, 0 * spare)[:width]]),
            duration=np.append(self.duration, added.duration),
        )

    def only_types(self, types: Ints) -> "Problem":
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
        )

    def scaled(self, scale: int) -> "Problem":
        """Stock that comes back serves a longer horizon as it is, so by default it doesn't grow."""
        grows = not self.reusable if self.scale_capacity is None else self.scale_capacity
        capacity = self.capacity * np.where(grows, scale, 1)
        return replace(self, horizon=self.horizon * scale, capacity=capacity)

    @cached_property
    def reusable(self) -> bool:
        return bool((self.duration < FOREVER).any())

    @cached_property
    def integral(self) -> bool:
        return bool((self.amounts == np.rint(self.amounts)).all())

    @cached_property
    def max_reward(self) -> float:
        """w: the largest reward, or 1 if there is none."""
        rewards = self.reward if self.hidden is None else self.hidden.values
        return float(rewards.max()) or 1.0

    @cached_property
    def max_amount(self) -> Floats:
        """[d] the most that one option takes of each resource."""
        top = np.zeros(len(self.resources))
        np.maximum.at(top, self.resource_index, self.amounts)
        return top

    @cached_property
    def first_option(self) -> Ints:
        """[n + 1] where each type's options start."""
        return offsets(np.bincount(self.option_type, minlength=len(self.types)))

    @cached_property
    def has_option(self) -> Bools:
        """[n, p] which places on each type's menu hold an option."""
        sizes = np.diff(self.first_option)
        return np.arange(sizes.max()) < sizes[:, None]

    @cached_property
    def type_options(self) -> Ints:
        """[n, p] each type's options, with 0 in the places that aren't `offered`."""
        type_options = np.zeros(self.has_option.shape, np.int64)
        type_options[self.has_option] = np.arange(len(self.option_type))
        return type_options

    def options_of(self, types: Ints) -> tuple[Ints, Ints]:
        """Every option of these types, as (position in `types`, option)."""
        types = types.astype(np.int64)
        return spans(self.first_option[types], self.first_option[types + 1])

    def cost(self, options: Ints, prices: Floats) -> Floats:
        """[B, p] what the options [B, p] use, at the prices [B, d]."""
        rows = np.arange(len(options))[:, None, None]
        return (prices[rows, self.resource_index[options]] * self.amounts[options]).sum(axis=2)

    def use(self, served: Floats) -> Floats:
        """[B, d] the stock that serving [B, m] of each option takes."""
        rows, d = len(served), len(self.resources)
        places = np.arange(rows)[:, None, None] * d + self.resource_index
        taken = served[:, :, None] * self.amounts
        return sums_by(places, taken, rows * d).reshape(rows, d)
