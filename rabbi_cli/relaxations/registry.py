"""The LPs for each kind of dynamics. A new kind must be registered here."""

from collections.abc import Callable
from typing import NamedTuple

from rabbi_cli.model.dynamics import Direct, Dynamics
from rabbi_cli.model.offers import Offers
from rabbi_cli.model.probing import Probing
from rabbi_cli.model.problem import Problem
from rabbi_cli.relaxations.offers import OfferLP
from rabbi_cli.relaxations.probing import ProbingBenchmark, ProbingLP
from rabbi_cli.relaxations.protocol import Benchmark, Relaxation, StaticRelaxation, TypeRelaxation
from rabbi_cli.relaxations.sampled import SampledLP
from rabbi_cli.relaxations.static import StaticBenchmark, StaticLP
from rabbi_cli.relaxations.timed import TimedLP
from rabbi_cli.solvers.protocol import SolverName


class _Programs(NamedTuple):
    policy: Callable[[Problem, SolverName], Relaxation]
    benchmark: Callable[[Problem, SolverName], Benchmark]
    static: Callable[[Problem, SolverName], StaticRelaxation] = StaticLP
    on_types: Callable[[Problem, SolverName], TypeRelaxation] = StaticLP


def _direct_lp(problem: Problem, solver: SolverName) -> Relaxation:
    if problem.reusable:
        return TimedLP(problem, solver)
    return (SampledLP if any(problem.own_values) else StaticLP)(problem, solver)


_PROGRAMS: dict[type[Dynamics], _Programs] = {
    Direct: _Programs(_direct_lp, StaticBenchmark),
    Probing: _Programs(ProbingLP, ProbingBenchmark, on_types=ProbingLP),
    Offers: _Programs(OfferLP, OfferLP, OfferLP, OfferLP),
}


def policy_lp(problem: Problem, solver: SolverName) -> Relaxation:
    return _PROGRAMS[type(problem.dynamics)].policy(problem, solver)


def static_lp(problem: Problem, solver: SolverName) -> StaticRelaxation:
    return _PROGRAMS[type(problem.dynamics)].static(problem, solver)


def type_lp(problem: Problem, solver: SolverName) -> TypeRelaxation:
    return _PROGRAMS[type(problem.dynamics)].on_types(problem, solver)


def benchmark_lp(problem: Problem, solver: SolverName) -> Benchmark:
    return _PROGRAMS[type(problem.dynamics)].benchmark(problem, solver)


def plan_bytes(problem: Problem) -> float:
    """Estimate the bytes needed to read one episode's plan, if the actions are offers."""
    (n, p), d = problem.has_option.shape, len(problem.resources)
    return 0 if problem.dynamics.customers is None else 8 * (n + 4 * d + 8) * p
