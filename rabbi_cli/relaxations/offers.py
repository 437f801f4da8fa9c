"""The LP of pricing and choice (Gallego, Iyengar, Phillips and Dubey; Liu and van Ryzin).

    max Σ r(j, S)·y(j, S), with Σ a(j, S)·y(j, S) ≤ stock and Σ_S y(j, S) ≤ Z_j

The LP plans how often to make offer S to type j, given the offer's expected reward r and its
expected use of stock a.
"""

from dataclasses import dataclass, replace

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.actions import ActionForm
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Decision, Requests, chosen
from rabbi_cli.model.units import common_divisor
from rabbi_cli.relaxations.objective import perturbed_stock, small_amounts
from rabbi_cli.relaxations.planned import PlannedActions
from rabbi_cli.relaxations.protocol import ControlVariate, StaticRelaxation
from rabbi_cli.solvers.offers.assortments import assortments
from rabbi_cli.solvers.offers.plans import OfferSolution, Products
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Bools, Floats, Ints

#: The stock is rounded to this many decimals of a whole unit, which drops its rounding error.
_STOCK_DECIMALS = 11


@dataclass(slots=True)
class PlannedOffers(PlannedActions):
    """Planned actions that are offers. An offer is feasible if any of its options is."""

    offers: Bools  #: [B, c, p]
    feasible_options: Bools  #: [B, p]
    form: ActionForm

    def decision(self, choices: Ints, scores: Floats) -> Decision:
        """Drop infeasible options. An option's score is the sum over the offers that include it."""
        makes_offer = choices != REJECT
        offered = chosen(self.offers, choices) & self.feasible_options & makes_offer[:, None]
        by_option = np.einsum("bc,bcp->bp", scores[:, :-1], self.offers)
        return Decision(self.form.of_mask(offered), np.column_stack([by_option, scores[:, -1]]))


class OfferLP:
    """Both a policy's LP and the benchmark. It uses a dedicated solver, whatever the spec says."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        assert problem.dynamics.customers is not None
        self._problem = problem
        self._customers = problem.dynamics.customers
        self._small_amounts = small_amounts(problem)
        # Rounding errors decide between equally good plans. In whole units, the solver gets exactly
        # the same numbers whatever units the spec uses.
        self._whole_unit, whole = _in_whole_amounts(problem)
        self._money_unit, whole = _in_whole_rewards(whole)
        # The solver wants amounts of at most 1. Scaling by a power of two causes no rounding error.
        _, exponents = np.frexp(whole.max_amount)
        self._scale = np.ldexp(1.0, exponents)
        products = Products.of(whole)
        amounts = products.amounts / self._scale[products.resource_index]
        self._products = products._replace(amounts=amounts)

    def solve(self, stock: Floats, demand: Floats, with_plans: bool = True) -> OfferSolution:
        """Solve the LP for each row of `stock` and `demand`, in the problem's own units."""
        from rabbi_cli.solvers.offers.column_generation import solve_offers

        demand = np.array(demand, float)
        whole_stock = (stock / self._whole_unit).round(_STOCK_DECIMALS)
        # Stock that can't run out is capped, so that its rounding errors don't swamp other values.
        ample_stock = demand.sum(axis=1, keepdims=True) + 1
        scaled_stock = np.minimum(whole_stock / self._scale, ample_stock)
        customers = assortments(self._customers)
        solution = solve_offers(customers, self._products, scaled_stock, demand, with_plans)
        stock_unit = self._scale * self._whole_unit
        prices = np.maximum(solution.prices, 0) * self._money_unit / stock_unit
        return solution._replace(bounds=solution.bounds * self._money_unit, prices=prices)

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        demand = history.remaining_demand(requests, count_current)
        plans = self.solve(requests.stock, demand)
        return self.read(requests, plans, np.arange(len(requests)))

    def read(self, requests: Requests, plans: OfferSolution, rows: Ints) -> PlannedActions:
        """Return the offers that these rows of the plans make to each request's type.

        The offer with the highest immediate reward is appended, and wins if no demand is left.
        """
        from rabbi_cli.solvers.offers.search import best_offers

        # A type's offers are in its own slot, and in some of the slots that are for any type.
        shared_slots = np.arange(len(self._problem.types), plans.types.shape[1])
        slots = np.column_stack([requests.type, np.tile(shared_slots, (len(rows), 1))])
        at = rows[:, None], slots
        is_for_type = plans.types[at] == requests.type[:, None]
        planned_counts = np.where(is_for_type, plans.counts[at], 0.0)
        planned_probabilities = np.where(is_for_type[:, :, None], plans.probabilities[at], 0.0)

        feasible_rewards = np.where(requests.feasible, requests.rewards, 0.0)
        greedy = best_offers(self._customers, requests.type, feasible_rewards)
        counts = np.column_stack([planned_counts, np.zeros(len(rows))])
        probabilities = np.concatenate([planned_probabilities, greedy[:, None]], axis=1)
        offers = probabilities > 0
        return PlannedOffers(
            # The empty offer is a rejection, which isn't among the actions.
            counts=np.where(offers.any(axis=2), counts, 0.0),
            demand=counts.sum(axis=1),
            rewards=np.einsum("bcp,bp->bc", probabilities, requests.rewards),
            feasible=np.asarray((offers & requests.feasible[:, None]).any(axis=2)),
            offers=offers,
            feasible_options=requests.feasible,
            form=self._customers.action_form,
        )

    def plan_and_sales(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        plans = self.solve(stock, demand)
        times_offered = self._option_totals(plans, per_offer=np.sign(plans.probabilities))
        sales = self._option_totals(plans, per_offer=plans.probabilities)
        return times_offered, sales

    def plan_and_value(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        plan, sales = self.plan_and_sales(stock, demand, warm_start_ids)
        return plan, np.einsum("bm,m->b", sales, self._problem.reward)

    def prices(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        stock = perturbed_stock(stock, self._small_amounts)
        return self.solve(stock, demand, with_plans=False).prices

    def kept_plans(self, batch_size: int) -> "_KeptOffers":
        resources = len(self._problem.resources)
        plans = OfferSolution.empty(batch_size, self._products, resources, with_plans=True)
        return _KeptOffers(self, plans)

    def values(self, counts: Floats) -> Floats:
        return self.solve(self._capacities(counts), counts, with_plans=False).bounds

    def control_variate(self, counts: Floats) -> ControlVariate:
        """Cancel the noise of the sales, which would otherwise swamp the regret.

        The benchmark doesn't know who buys. A sale's margin is its reward minus the benchmark's
        price for the stock that it takes. Each offer adds the realised margin minus its mean.
        """
        prices = self.prices(self._capacities(counts), counts, np.arange(len(counts)))

        def term(requests: Requests, outcome: Outcome) -> Floats:
            assert outcome.sold is not None
            margins = requests.rewards - requests.priced_uses(prices[requests.batch_index])
            probabilities = self._problem.purchase_chances(requests.type, outcome.action)
            realised = np.where(outcome.served, chosen(margins, outcome.sold), 0.0)
            return realised - (probabilities * margins).sum(axis=1)

        return term

    def _option_totals(self, plans: OfferSolution, per_offer: Floats) -> Floats:
        """[B, m] the sum, over all offers made, of a value for each offer's options."""
        has_option = self._problem.has_option
        rows = np.arange(len(plans.counts))
        totals = np.zeros((len(rows), *has_option.shape))
        # A slack variable's slot has zero probabilities, so it can be added to any type.
        np.add.at(totals, (rows[:, None], plans.types), plans.counts[:, :, None] * per_offer)
        return totals[:, has_option]

    def _capacities(self, counts: Floats) -> Floats:
        return np.tile(self._problem.capacity, (len(counts), 1))

    def __deepcopy__(self, memo: object) -> "OfferLP":
        """Copies of a policy share their LP, which has no state."""
        return self


class _KeptOffers:
    """The `KeptPlans` of an `OfferLP`."""

    def __init__(self, lp: OfferLP, plans: OfferSolution) -> None:
        self._lp = lp
        self._plans = plans

    def make(self, batch_index: Ints, stock: Floats, demand: Floats) -> None:
        for kept, new in zip(self._plans, self._lp.solve(stock, demand), strict=True):
            kept[batch_index] = new

    def planned(self, requests: Requests) -> PlannedActions:
        return self._lp.read(requests, self._plans, requests.batch_index)

    def add_types(self, problem: Problem, lp: StaticRelaxation) -> bool:
        """A pricing or choice problem has only the types in its spec."""
        return False


def offer_plan_bytes(problem: Problem) -> float:
    """Estimate the memory that solving and reading one episode's plan takes."""
    types, options = problem.has_option.shape
    resources = len(problem.resources)
    # The plan has n + d offers. A request's d + 2 offers are copied a few times as they are read.
    offers = types + 4 * (resources + 2)
    return offers * options * np.dtype(float).itemsize


def _in_whole_amounts(problem: Problem) -> tuple[Floats, Problem]:
    """Return a unit of each resource [d], and the problem in those units.

    They are the common divisors of the amounts if those exist, or else the largest amounts.
    """
    unit = problem.amount_unit
    if not np.isnan(unit).any():
        return unit, problem.in_units(unit)
    unit = np.where(problem.max_amount == 0, 1.0, problem.max_amount)
    return unit, replace(problem, amounts=problem.amounts / unit[problem.resource_index])


def _in_whole_rewards(problem: Problem) -> tuple[float, Problem]:
    """Return the rewards' common divisor, or 1 if there is none, and the problem in that unit."""
    unit = common_divisor(np.abs(problem.reward[problem.reward != 0]))
    if np.isnan(unit):
        return 1.0, problem
    return unit, replace(problem, reward=np.rint(problem.reward / unit))
