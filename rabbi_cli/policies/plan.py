"""The solution of the LP that a policy solves with `context.solve`."""

from functools import cached_property

import numpy as np

from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.protocol import TypeRelaxation
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.tolerances import NEGLIGIBLE

#: A solver's duals are right to about this share of their size.
_DUAL_ERROR = 1e-13
#: Products and sums of numbers with this many binary digits are exact.
_SHORT_DIGITS = 20


class Plan:
    """The LP's solution for a batch. Each part is computed when it is first read."""

    def __init__(
        self,
        problem: Problem,
        lp: TypeRelaxation,
        stock: Floats,
        demand: Floats,
        warm_start_ids: Ints,
    ) -> None:
        self._problem = problem
        self._lp = lp
        self._stock = stock
        self._demand = demand
        self._warm_start_ids = warm_start_ids

    @cached_property
    def _plan_and_value(self) -> tuple[Floats, Floats]:
        if not len(self._stock):
            return np.zeros((0, len(self._problem.reward))), np.zeros(0)
        return self._lp.plan_and_value(self._stock, self._demand, self._warm_start_ids)

    @property
    def by_option(self) -> Floats:
        """[B, m] how often each of the problem's options is taken, or offered."""
        return self._plan_and_value[0]

    @cached_property
    def scores(self) -> Floats:
        """[B, n, p] how many requests of each type get each of its options."""
        by_type = self.by_option.take(self._problem.type_options, axis=1)
        return np.where(self._problem.has_option, by_type, 0)

    @property
    def value(self) -> Floats:
        """[B] what the plan earns."""
        return self._plan_and_value[1]

    @cached_property
    def prices(self) -> Floats:
        """[B, d] the resources' duals."""
        if not len(self._stock):
            return self._stock
        problem = self._problem
        duals = self._lp.prices(self._stock, self._demand, self._warm_start_ids)
        # A solver may give a dual of 0 as a rounding error of the rewards in the LP.
        has_demand = self._demand[:, problem.option_type] > 0
        largest = np.where(has_demand, problem.reward, 0).max(axis=1, keepdims=True)
        is_zero = duals * problem.max_amount < _DUAL_ERROR * largest
        return _safe_to_compare(problem, np.where(is_zero, 0, duals))


def _safe_to_compare(problem: Problem, duals: Floats) -> Floats:
    """Return the duals such that a reward covers a cost that equals it, despite rounding errors.

    Numbers of a few binary digits add up exactly. Any others are lowered by more than their error.
    """
    lowered = duals * (1 - NEGLIGIBLE)
    if (_shortened(problem.amounts) != problem.amounts).any():
        return lowered
    short = _shortened(duals)
    is_short = np.abs(short - duals) <= _DUAL_ERROR * duals
    return np.where(is_short.all(axis=1, keepdims=True), short, lowered)


def _shortened(numbers: Floats) -> Floats:
    """Round to `_SHORT_DIGITS` binary digits."""
    fractions, exponents = np.frexp(numbers)
    digits = np.rint(np.ldexp(fractions, _SHORT_DIGITS))
    return np.ldexp(digits, exponents - _SHORT_DIGITS)
