"""Distributions that a spec can give in place of a number in a problem."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field, PlainValidator, TypeAdapter

from rabbi_cli.model.distributions import (
    Discrete,
    Distribution,
    Exponential,
    Geometric,
    Lognormal,
    Normal,
    Uniform,
    WholePeriods,
)
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import LARGEST_NUMBER, Amount, Number, Positive, Schema, listed
from rabbi_cli.support.probabilities import distribution

#: No draw from a normal distribution is more than this many standard deviations from its mean.
_MAX_DEVIATIONS = 9
_DISTRIBUTION_HINT = "A distribution replaces one entry of a list, as in `[{uniform: [1, 5]}, 3]`"


class DistributionSpec(Schema):
    """A random value, drawn for each request. Give one key, or `values` with their `chances`."""

    uniform: list[Number] | None = Field(None, description="[low, high]")
    normal: list[Number] | None = Field(None, description="[mean, sd]")
    lognormal: list[Number] | None = Field(None, description="[mu, sigma] of the value's logarithm")
    exponential: Amount | None = Field(None, description="The mean.")
    geometric: Number | None = Field(None, description="The mean. The values are 1, 2, …")
    values: list[Number] | None = Field(None, min_length=1)
    chances: list[Amount] | None = None

    def build(self) -> Distribution:
        """Build the distribution. Raises SpecError if its parameters make no sense."""
        kinds = [*_FAMILIES, "values"]
        given = [kind for kind in kinds if getattr(self, kind) is not None]
        if len(given) != 1:
            raise SpecError(f"a distribution must have exactly one of the keys {', '.join(kinds)}")
        if (self.chances is None) != (self.values is None):
            raise SpecError("`values` and `chances` must be given together", "chances")
        if self.values is not None and self.chances is not None:
            return _discrete(self.values, self.chances)

        kind = given[0]
        family = _FAMILIES[kind]
        numbers = listed(getattr(self, kind))
        if len(numbers) != len(family.parameters):
            raise SpecError(f"expected [{', '.join(family.parameters)}], found {numbers}", kind)
        try:
            return family.build(*numbers)
        except ValueError as error:
            raise SpecError(str(error), kind) from None


def _discrete(values: list[float], chances: list[float]) -> Distribution:
    probabilities = distribution(chances, len(values), "value", "chances").tolist()
    in_order = sorted(zip(values, probabilities, strict=True))
    return Discrete(
        values=tuple(value for value, probability in in_order if probability),
        probabilities=tuple(probability for _, probability in in_order if probability),
    )


def _constant(value: float) -> Distribution:
    return Discrete((value,), (1.0,))


def _uniform(low: float, high: float) -> Distribution:
    if low > high:
        raise ValueError(f"low ({low:g}) is above high ({high:g})")
    return Uniform(low, high) if low < high else _constant(low)


def _normal(mean: float, sd: float) -> Distribution:
    if sd < 0:
        raise ValueError(f"the standard deviation ({sd:g}) is below 0")
    return Normal(mean, sd) if sd else _constant(mean)


def _lognormal(mu: float, sigma: float) -> Distribution:
    if sigma < 0:
        raise ValueError(f"sigma ({sigma:g}) is below 0")
    # The logarithm of the mean is mu + sigma²/2, which may exceed that of any draw.
    largest_logarithm = mu + sigma * max(_MAX_DEVIATIONS, sigma / 2)
    if largest_logarithm > math.log(LARGEST_NUMBER):
        raise ValueError("values could exceed 1e100; mu and sigma describe the value's logarithm")
    return Lognormal(Normal(mu, sigma)) if sigma else _constant(math.exp(mu))


def _exponential(mean: float) -> Distribution:
    return Exponential(mean) if mean > 1 / LARGEST_NUMBER else _constant(mean)


def _geometric(mean: float) -> Distribution:
    if mean < 1:
        raise ValueError(
            f"this distribution takes the values 1, 2, …, so its mean can't be {mean:g}"
        )
    return Geometric(1 / mean) if mean > 1 else _constant(1)


class _Family(NamedTuple):
    """A kind of distribution that a spec gives by its parameters."""

    build: Callable[..., Distribution]
    parameters: tuple[str, ...]


_FAMILIES = {
    "uniform": _Family(_uniform, ("low", "high")),
    "normal": _Family(_normal, ("mean", "sd")),
    "lognormal": _Family(_lognormal, ("mu", "sigma")),
    "exponential": _Family(_exponential, ("mean",)),
    "geometric": _Family(_geometric, ("mean",)),
}


def refuse_distribution(given: Mapping[str, Any], key: str) -> None:
    """Raise a SpecError if a mapping that needs an entry per type looks like a distribution."""
    if given.keys() <= _FAMILIES.keys():
        raise SpecError(f"needs an entry for each type. {_DISTRIBUTION_HINT}", key)


def _number_or_distribution(
    number: Any, finish: Callable[[Distribution], Distribution]
) -> PlainValidator:
    """Validate a value of the type `number`, or a distribution, which is passed to `finish`."""
    as_number = TypeAdapter(number).validate_python

    def validated(value: Any) -> Any:
        if isinstance(value, list):
            raise ValueError(f"expected a number, found a list. {_DISTRIBUTION_HINT}")
        if not isinstance(value, dict):
            return as_number(value)
        try:
            return finish(DistributionSpec.model_validate(value).build())
        except SpecError as invalid:
            raise ValueError(invalid) from None

    return PlainValidator(validated, json_schema_input_type=number | DistributionSpec)


# Each of these gives a `Distribution` where the spec has a mapping.
DrawnNumber = Annotated[float, _number_or_distribution(Number, lambda drawn: drawn)]
DrawnAmount = Annotated[float, _number_or_distribution(Amount, lambda drawn: drawn.at_least_zero())]
DrawnDuration = Annotated[int, _number_or_distribution(Positive, WholePeriods)]
