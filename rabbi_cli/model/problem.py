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
    owner: Ints
    reward: Floats
    needs: Ints
    amounts: Floats
    duration: Ints
    hidden: Hidden | None = None
    #: [d] which capacities grow with the scale, where the spec says so.
    scale_capacity: Bools | None = None

    @classmethod
    def of(
        cls, horizon: int, capacity: Mapping[str, float], types: Mapping[str, Sequence[Option]]
    ) -> "Problem":
        options = [option for menu in types.values() for option in menu]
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
            owner=np.repeat(np.arange(len(types)), [len(menu) for menu in types.values()]),
            reward=np.array([option.reward for option in options], float),
            needs=np.array([list(use) for use in uses], np.int64).reshape(-1, width),
            amounts=np.array([list(use.values()) for use in uses], float).reshape(-1, width),
            duration=np.array([min(option.duration, FOREVER) for option in options], np.int64),
        )

    def options(self, type: int) -> list[Option]:
        return [
            Option(
                self.option_names[o],
                float(self.reward[o]),
                {int(i): float(a) for i, a in zip(self.needs[o], self.amounts[o], strict=True)},
                int(self.duration[o]),
            )
            for o in range(self.first_option[type], self.first_option[type + 1])
        ]

    def with_type(self, name: str, option: Option) -> "Problem":
        """The same problem with one more type, after the others."""
        capacity = dict(zip(self.resources, self.capacity, strict=True))
        added = Problem.of(self.horizon, capacity, {name: [option]})
        width = self.needs.shape[1]
        if added.needs.shape[1] > width:
            types = {known: self.options(j) for j, known in enumerate(self.types)}
            return Problem.of(self.horizon, capacity, {**types, name: [option]})
        spare = np.setdiff1d(np.arange(len(capacity)), added.needs)
        needs = np.append(added.needs, spare)[:width]
        return replace(
            self,
            types=(*self.types, name),
            option_names=(*self.option_names, option.name),
            owner=np.append(self.owner, len(self.types)),
            reward=np.append(self.reward, added.reward),
            needs=np.vstack([self.needs, needs]),
            amounts=np.vstack([self.amounts, np.append(added.amounts, 0 * spare)[:width]]),
            duration=np.append(self.duration, added.duration),
        )

    def only_types(self, types: Ints) -> "Problem":
        owner, options = self.options_of(types)
        return replace(
            self,
            types=tuple(self.types[type] for type in types.tolist()),
            option_names=tuple(self.option_names[option] for option in options.tolist()),
            owner=owner,
            reward=self.reward[options],
            needs=self.needs[options],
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
    def whole(self) -> bool:
        return bool((self.amounts == np.rint(self.amounts)).all())

    @cached_property
    def top_reward(self) -> float:
        """w: the largest reward, or 1 if there is none."""
        rewards = self.reward if self.hidden is None else self.hidden.values
        return float(rewards.max()) or 1.0

    @cached_property
    def top_amount(self) -> Floats:
        """[d] the most that one option takes of each resource."""
        top = np.zeros(len(self.resources))
        np.maximum.at(top, self.needs, self.amounts)
        return top

    @cached_property
    def first_option(self) -> Ints:
        """[n + 1] where each type's options start."""
        return offsets(np.bincount(self.owner, minlength=len(self.types)))

    @cached_property
    def offered(self) -> Bools:
        """[n, p] which places on each type's menu hold an option."""
        sizes = np.diff(self.first_option)
        return np.arange(sizes.max()) < sizes[:, None]

    @cached_property
    def menu(self) -> Ints:
        """[n, p] each type's options, with 0 in the places that aren't `offered`."""
        menu = np.zeros(self.offered.shape, np.int64)
        menu[self.offered] = np.arange(len(self.owner))
        return menu

    def options_of(self, types: Ints) -> tuple[Ints, Ints]:
        """Every option of these types, as (position in `types`, option)."""
        types = types.astype(np.int64)
        return spans(self.first_option[types], self.first_option[types + 1])

    def cost(self, options: Ints, prices: Floats) -> Floats:
        """[B, p] what the options [B, p] use, at the prices [B, d]."""
        rows = np.arange(len(options))[:, None, None]
        return (prices[rows, self.needs[options]] * self.amounts[options]).sum(axis=2)

    def use(self, served: Floats) -> Floats:
        """[B, d] the stock that serving [B, m] of each option takes."""
        rows, d = len(served), len(self.resources)
        places = np.arange(rows)[:, None, None] * d + self.needs
        taken = served[:, :, None] * self.amounts
        return sums_by(places, taken, rows * d).reshape(rows, d)
