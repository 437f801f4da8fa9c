"""The LPs for each kind of dynamics. A new kind must be registered here."""

from collections.abc import Callable
from typing import NamedTuple

from rabbi_cli.model.dynamics import Direct, Dynamics
from rabbi_cli.model.offers import Offers
from rabbi_cli.model.probing import Probing
from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.offers import OfferLP, offer_plan_bytes
from rabbi_cli.relaxations.probing import ProbingBenchmark, ProbingLP
from rabbi_cli.relaxations.protocol import Benchmark, Relaxation, StaticRelaxation, TypeRelaxation
from rabbi_cli.relaxations.sampled import SampledLP
from rabbi_cli.relaxations.static import StaticBenchmark, StaticLP
from rabbi_cli.relaxations.timed import TimedLP
from rabbi_cli.solvers.protocol import SolverName


class _Programs(NamedTuple):
    """The LPs of one kind of dynamics. The functions below say what each is for."""

    policy: Callable[[Problem, SolverName], Relaxation]
    benchmark: Callable[[Problem, SolverName], Benchmark]
    static: Callable[[Problem, SolverName], StaticRelaxation] = StaticLP
    on_types: Callable[[Problem, SolverName], TypeRelaxation] = StaticLP
    plan_bytes: Callable[[Problem], float] = lambda problem: 0


def _direct_lp(problem: Problem, solver: SolverName) -> Relaxation:
    if problem.reusable:
        return TimedLP(problem, solver)
    if problem.has_own_values:
        return SampledLP(problem, solver)
    return StaticLP(problem, solver)


_PROGRAMS: dict[type[Dynamics], _Programs] = {
    Direct: _Programs(_direct_lp, StaticBenchmark),
    Probing: _Programs(ProbingLP, ProbingBenchmark, on_types=ProbingLP),
    Offers: _Programs(OfferLP, OfferLP, OfferLP, OfferLP, offer_plan_bytes),
}


def policy_lp(problem: Problem, solver: SolverName) -> Relaxation:
    """Build the LP that RABBI re-solves at each request."""
    return _PROGRAMS[type(problem.dynamics)].policy(problem, solver)


def static_lp(problem: Problem, solver: SolverName) -> StaticRelaxation:
    """Build the LP whose plan a policy can follow for many periods."""
    return _PROGRAMS[type(problem.dynamics)].static(problem, solver)


def type_lp(problem: Problem, solver: SolverName) -> TypeRelaxation:
    """Build the LP that gives a plan and prices for any stock and any demand for the types."""
    return _PROGRAMS[type(problem.dynamics)].on_types(problem, solver)


def benchmark_lp(problem: Problem, solver: SolverName) -> Benchmark:
    """Build the LP that gives an episode's hindsight optimum, if there are no durations."""
    return _PROGRAMS[type(problem.dynamics)].benchmark(problem, solver)


def plan_bytes(problem: Problem) -> float:
    """Estimate the memory for one episode's plan, beyond a number for each option."""
    return _PROGRAMS[type(problem.dynamics)].plan_bytes(problem)
