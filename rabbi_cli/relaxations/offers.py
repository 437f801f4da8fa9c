"""The LP of pricing and choice (Gallego, Iyengar, Phillips and Dubey; Liu and van Ryzin).

    max Σ r(j, S)·y(j, S), with Σ a(j, S)·y(j, S) ≤ stock and Σ_S y(j, S) ≤ Z_j

The LP plans how often to make offer S to type j, given the offer's expected reward r and its
expected use of stock a.
"""

from dataclasses import replace

import numpy as np

from rabbi_cli.forecasting.history import History
from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests, chosen
from rabbi_cli.model.units import common_divisor
from rabbi_cli.relaxations.objective import perturbed_stock, small_amounts
from rabbi_cli.relaxations.planned import PlannedActions, PlannedOffers
from rabbi_cli.relaxations.protocol import ControlVariate, StaticRelaxation
from rabbi_cli.solvers.offers.assortments import assortments, best_offers
from rabbi_cli.solvers.offers.plans import OfferSolution, Products
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.arrays import Floats, Ints

#: The stock is rounded to this many decimals of a whole unit, which drops its rounding error.
_STOCK_DECIMALS = 11


class OfferLP:
    """Both a policy's LP and the benchmark. It uses a dedicated solver, whatever the spec says."""

    def __init__(self, problem: Problem, solver: SolverName) -> None:
        assert problem.dynamics.customers is not None
        self._problem, self._customers = problem, problem.dynamics.customers
        self._small_amounts = small_amounts(problem)
        # Rounding errors decide between equally good plans. In whole units, the solver gets exactly
        # the same numbers whatever units the spec uses.
        self._whole_unit, self._money, whole = _in_whole_units(problem)
        products = Products.of(whole)
        # Scaling by a power of two causes no rounding error.
        self._unit = np.ldexp(1.0, np.frexp(whole.max_amount)[1])
        amounts = products.amounts / self._unit[products.resource_index]
        self._products = products._replace(amounts=amounts)

    def solve(self, stock: Floats, demand: Floats, with_plans: bool = True) -> OfferSolution:
        from rabbi_cli.solvers.offers.column_generation import solve_offers

        out, demand = self.empty_solution(len(stock), with_plans), np.array(demand, float)
        stock = (stock / self._whole_unit).round(_STOCK_DECIMALS)
        # Stock that can't run out is capped, so that its rounding errors don't swamp other values.
        stock = np.minimum(stock / self._unit, demand.sum(axis=1, keepdims=True) + 1)
        solve_offers(assortments(self._customers), self._products, stock, demand, out)
        prices = np.maximum(out.prices, 0) * self._money / (self._unit * self._whole_unit)
        return out._replace(bounds=out.bounds * self._money, prices=prices)

    def empty_solution(self, size: int, with_plans: bool) -> OfferSolution:
        (n, p), d = self._products.rewards.shape, len(self._unit)
        slots = size * with_plans, n + d
        plans = np.zeros(slots, np.int64), np.zeros(slots), np.zeros((*slots, p))
        return OfferSolution(np.zeros(size), np.zeros((size, d)), *plans)

    def planned(self, requests: Requests, history: History, count_current: bool) -> PlannedActions:
        demand = history.remaining_demand(requests, count_current)
        rows = np.arange(len(requests))
        return self.read(requests, self.solve(requests.stock, demand), rows)

    def read(self, requests: Requests, plans: OfferSolution, rows: Ints) -> PlannedActions:
        """Return the offers that these rows of the plans make to each request's type.

        The offer with the highest immediate reward is appended, and wins if no demand is left.
        """
        (n, _), d = self._products.rewards.shape, len(self._unit)
        others = np.tile(np.arange(n, n + d), (len(rows), 1))
        slots = rows[:, None], np.column_stack([requests.type, others])
        same_type = plans.types[slots] == requests.type[:, None]
        greedy = best_offers(self._customers, requests.type, requests.rewards * requests.feasible)
        probabilities = np.concatenate(
            [plans.probabilities[slots] * same_type[:, :, None], greedy[:, None]], axis=1
        )
        counts, offers = (
            np.column_stack([plans.counts[slots] * same_type, 0 * rows]),
            probabilities > 0,
        )
        return PlannedOffers(
            counts=counts * offers.any(axis=2),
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
        plans, has_option = self.solve(stock, demand), self._problem.has_option
        sums = np.zeros((2, len(stock), *has_option.shape))
        # A slack variable's slot has zero probabilities, so it can be added to any type.
        for total, weights in zip(
            sums, (np.sign(plans.probabilities), plans.probabilities), strict=True
        ):
            at = np.arange(len(stock))[:, None], plans.types
            np.add.at(total, at, plans.counts[:, :, None] * weights)
        return sums[0][:, has_option], sums[1][:, has_option]

    def plan_and_value(
        self, stock: Floats, demand: Floats, warm_start_ids: Ints
    ) -> tuple[Floats, Floats]:
        plan, sales = self.plan_and_sales(stock, demand, warm_start_ids)
        return plan, np.einsum("bm,m->b", sales, self._problem.reward)

    def prices(self, stock: Floats, demand: Floats, warm_start_ids: Ints) -> Floats:
        stock = perturbed_stock(stock, self._small_amounts)
        return self.solve(stock, demand, with_plans=False).prices

    def kept_plans(self, batch_size: int) -> "_KeptOffers":
        return _KeptOffers(self, batch_size)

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
            return chosen(margins, outcome.sold) * outcome.served - (probabilities * margins).sum(
                axis=1
            )

        return term

    def _capacities(self, counts: Floats) -> Floats:
        return np.tile(self._problem.capacity, (len(counts), 1))

    def __deepcopy__(self, memo: object) -> "OfferLP":
        return self


def _in_whole_units(problem: Problem) -> tuple[Floats, float, Problem]:
    """Return units of each resource [d] and of money, and the problem in those units.

    They are the common divisors of the amounts and of the rewards, where those exist.
    """
    unit = problem.amount_unit
    if np.isnan(unit).any():
        unit = problem.max_amount + (problem.max_amount == 0)
        whole = replace(problem, amounts=problem.amounts / unit[problem.resource_index])
    else:
        whole = problem.in_units(unit)
    money = common_divisor(np.abs(problem.reward[problem.reward != 0]))
    if np.isnan(money):
        return unit, 1.0, whole
    return unit, money, replace(whole, reward=np.rint(problem.reward / money))


class _KeptOffers:
    def __init__(self, lp: OfferLP, batch_size: int) -> None:
        self._lp, self._plans = lp, lp.empty_solution(batch_size, with_plans=True)

    def make(self, batch_index: Ints, stock: Floats, demand: Floats) -> None:
        for kept, new in zip(self._plans, self._lp.solve(stock, demand), strict=True):
            kept[batch_index] = new

    def planned(self, requests: Requests) -> PlannedActions:
        return self._lp.read(requests, self._plans, requests.batch_index)

    def add_types(self, problem: Problem, lp: StaticRelaxation) -> None:
        raise ValueError("a pricing or choice problem can only have the types in its spec")
