"""The kinds of `problem` block in which a customer responds to an offer."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag

from rabbi_cli.experiment.listed_problems import (
    ListedProblem,
    OneOrEachAmount,
    capacities,
    check_option_names,
    keyed,
    matrix,
    named,
    uses_or_one_unit,
    value_keys,
)
from rabbi_cli.model.customers import LogitSegments, PostedPrice
from rabbi_cli.model.offers import Offers
from rabbi_cli.model.problem import Option, Problem
from rabbi_cli.solvers.offers.assortments import MAX_SEARCHED, groups_of
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import Keys, SpecError
from rabbi_cli.support.fields import Amount, ListOrMapping, Name, check_length, in_order
from rabbi_cli.support.formatting import format_number
from rabbi_cli.support.probabilities import distribution

#: The maximum of types × prices, or of types × products. A plan has one number for each pair.
_MAX_OPTIONS = 200_000
#: A segment's positive weights may differ by at most this factor, so that the small ones aren't
#: lost to rounding in a sum.
_MAX_WEIGHT_RATIO = 1e12


def _price_shape(value: Any) -> str:
    """Tell `[2, 5]`, for all types, from `[[2, 5], [3]]` and `{a: [2, 5], b: [3]}`, for each."""
    if isinstance(value, dict):
        return "<map>"
    if isinstance(value, list) and any(isinstance(entry, list) for entry in value):
        return "<list>"
    return "<one>"


def _refuse_one_row(value: Any) -> Any:
    if isinstance(value, list) and value and not any(isinstance(x, list | dict) for x in value):
        raise ValueError("expected a list for each type; with one type, write [[…]]")
    return value


_ForEachType = BeforeValidator(_refuse_one_row)
Probability = Annotated[Amount, Field(le=1)]
PriceList = Annotated[list[Amount], Field(min_length=1)]
Prices = Annotated[
    Annotated[PriceList, Tag("<one>")]
    | Annotated[list[PriceList], Tag("<list>")]
    | Annotated[dict[Name, PriceList], Tag("<map>")],
    Discriminator(_price_shape),
]


class PricingSpec(ListedProblem):
    """Post one of the prices, or close the sale. `chances` has the probabilities of a purchase."""

    kind: Literal["pricing"]
    capacity: OneOrEachAmount
    prices: Prices
    chances: Annotated[ListOrMapping[list[Probability]], _ForEachType]
    uses: ListOrMapping[ListOrMapping[Amount]] | None = None

    def build(self) -> Problem:
        """Build a problem in which each price is an option."""
        capacity = capacities(self.resources, self.capacity)
        types, _ = named(self.types, self.chances, "type", "chances")
        prices = self._prices(types)
        uses = uses_or_one_unit(self.uses, types, capacity)
        most_prices = max(map(len, prices))
        _check_size(len(types), most_prices, what="prices", key="prices")

        chances = np.zeros((len(types), most_prices))
        for type, (key, given) in enumerate(keyed(self.chances, types, "type", "chances")):
            check_length(given, len(prices[type]), "price", "chances", key)
            chances[type, : len(given)] = given
        options_by_type = {}
        for type, type_name in enumerate(types):
            amounts = dict(enumerate(uses[type]))
            options = [Option(name, price, amounts) for name, price in prices[type].items()]
            options_by_type[type_name] = options
        problem = Problem.of(self.horizon, capacity, options_by_type)
        return replace(problem, dynamics=Offers(PostedPrice(chances)))

    def _prices(self, types: list[str]) -> list[dict[str, float]]:
        """Return each type's prices, by name."""
        if _price_shape(self.prices) == "<one>":
            return [_by_name(self.prices, ("prices",))] * len(types)
        rows = keyed(self.prices, types, "type", "prices")
        return [_by_name(prices, ("prices", key)) for key, prices in rows]


class ChoiceSpec(ListedProblem):
    """Offer a set of products. A customer chooses among them by the weights of their segment."""

    kind: Literal["choice"]
    capacity: OneOrEachAmount
    products: list[Name] | None = None
    rewards: ListOrMapping[Amount]
    uses: ListOrMapping[ListOrMapping[Amount]]  #: by product and resource
    weights: ListOrMapping[ListOrMapping[Amount]]  #: by segment and product
    no_purchase: ListOrMapping[Amount]  #: by segment
    #: A seller sees a customer's type, but not the segment. This gives each type's mix of segments.
    shares: Annotated[ListOrMapping[ListOrMapping[Amount]], _ForEachType] | None = None

    def build(self) -> Problem:
        """Build a problem in which every type has each product as an option."""
        capacity = capacities(self.resources, self.capacity)
        products, rewards = named(self.products, self.rewards, "product", "rewards")
        check_option_names(products, "products" if self.products else "rewards")
        uses = matrix(self.uses, products, capacity, "uses", row_is="product")
        # Without `shares`, the segments are the types, and have their names.
        names = self.types if self.shares is None else None
        segments, _ = named(names, self.weights, "segment", "weights", names_key="types")
        types, shares = self._shares(segments)
        types_key = "shares" if self.shares else "weights"
        _check_size(len(types), len(products), what="products", key=types_key)
        weights, no_purchase = self._weights(segments, products)
        customers = LogitSegments(weights, no_purchase, shares)
        self._check_search(customers, types)
        options = [
            Option(name, reward, dict(enumerate(amounts)))
            for name, reward, amounts in zip(products, rewards, uses, strict=True)
        ]
        problem = Problem.of(self.horizon, capacity, dict.fromkeys(types, options))
        return replace(problem, dynamics=Offers(customers))

    def _weights(self, segments: list[str], products: list[str]) -> tuple[Floats, Floats]:
        """Return the product and no-purchase weights, scaled so a segment's largest is about 1."""
        rows = matrix(
            self.weights, segments, products, "weights", row_is="segment", column_is="product"
        )
        no_purchase = in_order(self.no_purchase, segments, "segment", "no_purchase")
        table = np.column_stack([no_purchase, rows])
        for key, row in zip(value_keys(self.weights, segments), table, strict=True):
            smallest_positive = row.min(where=row > 0, initial=np.inf)
            if row.max() > _MAX_WEIGHT_RATIO * smallest_positive:
                cause = (
                    "these weights, including `no_purchase`, differ by a factor of over "
                    f"{_MAX_WEIGHT_RATIO:.0e}; write 0 for the smallest"
                )
                raise SpecError(cause, "weights", key)
        # Dividing by a power of two rounds nothing.
        _, exponent = np.frexp(table.max(axis=1, keepdims=True))
        table = np.ldexp(table, -exponent)
        return table[:, 1:].copy(), table[:, 0].copy()

    def _shares(self, segments: list[str]) -> tuple[list[str], Floats]:
        """Return the names of the types, and each type's segment shares [n, s]."""
        if self.shares is None:
            return segments, np.eye(len(segments))
        types, _ = named(self.types, self.shares, "type", "shares")
        _check_size(len(types), len(segments), "segments", "shares")
        rows = matrix(self.shares, types, segments, "shares", column_is="segment")
        shares = []
        for key, row in zip(value_keys(self.shares, types), rows, strict=True):
            shares.append(distribution(row, len(segments), "segment", "shares", key))
        return types, np.array(shares)

    def _check_search(self, customers: LogitSegments, types: list[str]) -> None:
        """Raise a SpecError if a type's best offer can't be found exactly."""
        if self.shares is None:
            return
        for type, key in enumerate(value_keys(self.shares, types)):
            # A group is the segments that are linked by products which several of them consider.
            for segments, products in groups_of(customers, type):
                if len(segments) > 1 and len(products) > MAX_SEARCHED:
                    cause = (
                        f"{len(segments)} of this type's segments overlap in {len(products)} "
                        f"products. With more than {MAX_SEARCHED}, the best offer can't be found "
                        "exactly, so the benchmark wouldn't be an upper bound. Give fewer products "
                        "a weight above 0, or make each segment a separate type"
                    )
                    raise SpecError(cause, "shares", key)


def _by_name(prices: Any, keys: Keys) -> dict[str, float]:
    """Return a list of prices by the names of their options."""
    by_name: dict[str, float] = {}
    for position, price in enumerate(prices):
        name = format_number(price)
        if name in by_name:
            raise SpecError(f"the price {name} appears twice", *keys, position)
        by_name[name] = price
    return by_name


def _check_size(types: int, each: int, what: str, key: str) -> None:
    if types * each > _MAX_OPTIONS:
        cause = f"{types:,} types × {each:,} {what} are over the limit of {_MAX_OPTIONS:,}"
        raise SpecError(cause, key)
