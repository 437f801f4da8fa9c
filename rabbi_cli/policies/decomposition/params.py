"""The constants of `decomposition`."""

from typing import NamedTuple


class DecompositionParams(NamedTuple):
    """How finely the resources' programs are solved. It is a tuple so that kernels can read it."""

    #: The scheduled plans, unless a spec says otherwise. Several resources need more, since each
    #: one's program only guesses at the others' stock.
    resolves_with_one_resource: int = 1
    resolves_with_several: int = 4
    #: A new plan is also made once the forecast has moved this far, in `Forecast.distance`.
    max_distance: float = 0.03

    #: A period with Poisson demand is split into steps that expect at most this many requests.
    step_demand: float = 0.25
    #: A smoothed rate changes slowly. So if no step expects this many requests of a type, the type
    #: is visited in every second step, and if none expects half as many, in every fourth.
    rare_demand: float = 0.04

    #: Without refinement, a request that uses several resources is counted in each resource's
    #: value. One round corrects most of that, and at most this many are run.
    max_rounds: int = 6
    #: The number of rounds is a budget divided by the (option, resource) pairs. The budget is
    #: larger for a model's expectation.
    pairs_budget: int = 120
    exact_pairs_budget: int = 6000
    #: The fewest rounds with offers. Customers who switch between resources slow the convergence.
    min_offer_rounds: int = 3
    #: In a forward sweep, an option's worth is at least this uncertain, as a share of its reward. A
    #: tie is then accepted half of the time, whatever its rounding error.
    min_forward_spread: float = 1e-6

    #: With several resources, a type's offers are reused for this share of the remaining steps.
    offer_reuse: float = 1 / 8
    #: With several resources, a level reuses the offer of a lower level until a margin has changed
    #: by this share of the type's largest reward.
    offer_tolerance: float = 0.01

    #: The most bins into which a type's per-request rewards are split.
    reward_bins: int = 32
