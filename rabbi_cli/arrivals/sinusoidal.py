"""Independent arrivals whose mix of types rises and falls."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec, OnePerPeriod
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Number, OneListOrMapping, in_order, shapes

OneOrEach = Annotated[
    OneListOrMapping[Number],
    shapes("<one>", "<list>", "<map>", expected="a number, or one for each type"),
]


class SinusoidalSpec(ModelSpec):
    """Weights offset + amplitude·sin(2π·frequency·(t+½)/T + phase), normalised in each period."""

    kind: Literal["sinusoidal"]
    offset: OneOrEach
    amplitude: OneOrEach = 1.0
    frequency: OneOrEach = 1.0
    phase: OneOrEach = 0.0

    def build(self, problem: Problem) -> ArrivalModel:
        types = problem.types
        return Sinusoidal(
            types,
            offset=self._by_type("offset", types),
            amplitude=self._by_type("amplitude", types),
            frequency=self._by_type("frequency", types),
            phase=self._by_type("phase", types),
        )

    def _by_type(self, key: str, types: tuple[str, ...]) -> Floats:
        """[n] a key's value for each type. A type that a mapping omits gets the key's default."""
        given = getattr(self, key)
        if isinstance(given, float):
            return np.full(len(types), given)
        field = type(self).model_fields[key]
        default = None if field.is_required() else field.default
        return np.array(in_order(given, types, "type", key, default=default))


@dataclass(frozen=True, eq=False)
class Sinusoidal(OnePerPeriod):
    """Each period has a request, whose type is drawn by weights that follow sine waves."""

    types: tuple[str, ...]
    offset: Floats
    amplitude: Floats
    frequency: Floats
    phase: Floats

    @property
    def type_count(self) -> int:
        return len(self.types)

    def rates(self, horizon: int, periods: range) -> Floats:
        weights = self._weights(horizon, periods)
        total = weights.sum(axis=1, keepdims=True)
        return weights / np.where(total > 0, total, 1)

    def check(self, horizon: int) -> None:
        if (self.offset >= np.abs(self.amplitude)).all():
            return
        for periods in self.blocks(horizon):
            weights = self._weights(horizon, periods)
            negative = np.argwhere(weights < 0)
            if len(negative):
                row, type = negative[0]
                raise SpecError(
                    f"the weight of type {self.types[type]!r} is negative in period {periods[row]} "
                    f"of {horizon}: its offset ({self.offset[type]:g}) is below its amplitude "
                    f"({abs(self.amplitude[type]):g})",
                    "offset",
                )

    def _weights(self, horizon: int, periods: range) -> Floats:
        time = (np.arange(periods.start, periods.stop)[:, None] + 0.5) / horizon
        return self.offset + self.amplitude * np.sin(2 * np.pi * self.frequency * time + self.phase)
