"""What the specs share whose policy decides by a forecast, and has the parameter `smoothing`."""

from typing import TYPE_CHECKING

from rabbi_cli.forecasting.forecaster import Forecaster, HistoryForecaster, LearningForecaster
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.limits import CellSize
from rabbi_cli.policies.spec import PolicySpec


class ForecastSpec(PolicySpec):
    """With a `smoothing` of 0, the history is used unchanged. Otherwise the forecast learns."""

    if TYPE_CHECKING:
        # Each subclass has the field, since a label lists the parameters in the fields' order.
        smoothing: float | None

    @property
    def learns(self) -> bool:
        """Whether an episode's own requests can change its forecast."""
        return self.smoothing != 0

    def forecaster(self, context: PolicyContext) -> Forecaster:
        """Build the forecaster for a batch of episodes."""
        problem = context.problem
        if self.learns:
            return LearningForecaster(problem, context.history, context.batch_size, self.smoothing)
        return HistoryForecaster(problem, context.history)

    def needs_history(self) -> bool:
        return not self.learns

    def unused_parameters(self, size: CellSize) -> dict[str, str]:
        if not self.learns:
            return {}
        if size.exact:
            return {"smoothing": "with `traces: inf`, the model's expected demand isn't smoothed"}
        if not size.history_requests:
            return {"smoothing": "there is no trace to smooth"}
        return {}
