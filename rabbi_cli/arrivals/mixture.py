"""Arrivals from one of several models, drawn once for each trace."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rabbi_cli.arrivals.markov import MarkovSpec
from rabbi_cli.arrivals.model import ArrivalModel, ModelSpec, OnePerPeriod
from rabbi_cli.arrivals.permutation import PermutationSpec
from rabbi_cli.arrivals.poisson import PoissonSpec
from rabbi_cli.arrivals.sinusoidal import SinusoidalSpec
from rabbi_cli.arrivals.source import no_guarantee
from rabbi_cli.arrivals.table import IidSpec, TableSpec
from rabbi_cli.forecasting.traces import Traces
from rabbi_cli.model.problem import Problem
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.errors import under_keys
from rabbi_cli.support.fields import Amount
from rabbi_cli.support.probabilities import distribution
from rabbi_cli.support.streams import Streams


class MixtureSpec(ModelSpec):
    """Each trace comes from one random component. Weights are probabilities or integer odds."""

    kind: Literal["mixture"]
    components: list["AnyModelSpec"] = Field(min_length=1)
    weights: list[Amount] | None = None

    def build(self, problem: Problem) -> ArrivalModel:
        components = []
        for index, component in enumerate(self.components):
            with under_keys("components", index):
                components.append(component.build(problem))
        weights = [1.0] * len(components) if self.weights is None else self.weights
        if any(weights) and all(weight.is_integer() for weight in weights):
            weights = [weight / sum(weights) for weight in weights]
        probabilities = distribution(weights, len(components), "component", "weights")
        if all(isinstance(model, OnePerPeriod) for model in components):
            return _OnePerPeriodMixture(tuple(components), probabilities)
        return Mixture(tuple(components), probabilities)


#: The arrival models that a spec defines without other files. Add any new one here.
ModelSpecs = (
    IidSpec | TableSpec | SinusoidalSpec | MarkovSpec | MixtureSpec | PoissonSpec | PermutationSpec
)
AnyModelSpec = Annotated[ModelSpecs, Field(discriminator="kind")]


@dataclass(frozen=True, eq=False)
class Mixture(ArrivalModel):
    """A whole episode comes from one component, which is drawn with the probabilities `weights`."""

    components: tuple[ArrivalModel, ...]
    weights: Floats

    @property
    def type_count(self) -> int:
        return self.components[0].type_count

    def multiple_per_period(self, horizon: int) -> bool:
        return any(model.multiple_per_period(horizon) for model in self.components)

    def max_requests(self, horizon: int) -> int:
        return max(model.max_requests(horizon) for model in self.components)

    def rates(self, horizon: int, periods: range) -> Floats:
        parts = zip(self.weights, self.components, strict=True)
        return np.sum([weight * model.rates(horizon, periods) for weight, model in parts], axis=0)

    def check(self, horizon: int) -> None:
        for index, component in enumerate(self.components):
            with under_keys("components", index):
                component.check(horizon)

    def guarantee(self, horizon: int) -> str:
        if np.count_nonzero(self.weights) == 1:
            return self.components[int(self.weights.argmax())].guarantee(horizon)
        return no_guarantee(
            "in a mixture, a trace and its episode may come from different components (Example 4.4)"
        )

    def _drawn(self, streams: Streams) -> Iterator[tuple[ArrivalModel, Ints, Streams]]:
        """Yield each drawn component, the positions that drew it, and the streams for it."""
        drawn = np.searchsorted(self.weights.cumsum()[:-1], streams.at(0), side="right")
        for index in np.unique(drawn):
            chosen = np.flatnonzero(drawn == index)
            yield self.components[index], chosen, streams[chosen].child(1)

    def draw(self, horizon: int, streams: Streams) -> Traces:
        episodes = {}
        for model, positions, model_streams in self._drawn(streams):
            traces = model.draw(horizon, model_streams)
            for episode, position in enumerate(positions.tolist()):
                span = traces.span(episode)
                episodes[position] = traces.periods[span], traces.types[span]
        return Traces.of([episodes[position] for position in range(len(streams))])


class _OnePerPeriodMixture(OnePerPeriod, Mixture):
    """A mixture that can be drawn as a grid, which is faster, since all its components can."""

    def sample(self, horizon: int, streams: Streams) -> Ints:
        grid = self.empty_grid(horizon, streams)
        for model, positions, model_streams in self._drawn(streams):
            assert isinstance(model, OnePerPeriod)
            grid[positions] = model.sample(horizon, model_streams)
        return grid
