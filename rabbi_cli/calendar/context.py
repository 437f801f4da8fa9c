"""What a policy on a calendar knows in advance."""

from functools import cached_property

from rabbi_cli.calendar.history import BookingHistory
from rabbi_cli.calendar.lp.relaxation import CalendarLP
from rabbi_cli.calendar.prices.duals import DualPrices
from rabbi_cli.calendar.problem import CalendarProblem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.context import PolicyContext
from rabbi_cli.policies.scores import best_margin
from rabbi_cli.relaxations.protocol import OptionCosts, Relaxation
from rabbi_cli.support.arrays import Floats


class CalendarContext(PolicyContext):
    """A context whose LP and duals are a calendar's. Its history grows as requests arrive."""

    problem: CalendarProblem
    history: BookingHistory

    @cached_property
    def relaxation(self) -> Relaxation:
        return CalendarLP(self.problem, self.history)

    @cached_property
    def _duals(self) -> OptionCosts:
        return DualPrices(self.problem, self.history)

    @property
    def _reusable_kind(self) -> str | None:
        return "a calendar"

    def _best_at_prices(self, requests: Requests, margins: Floats) -> Decision:
        # A tie goes to the first option, which is the requested pool rather than an upgrade.
        return best_margin(self.problem, requests, margins)
