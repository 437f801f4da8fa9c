"""A sweep over time of all the resources' programs, for offers (after Liu and van Ryzin).

At each level of a resource, a type gets the best offer given that resource's marginal values, with
each other resource fixed at one level. Those levels are chosen afresh whenever the offers are
recomputed. They are all at the same quantile of their distributions, because customers who switch
make the resources run low together.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.model.customers import Customers
from rabbi_cli.policies.decomposition.params import DecompositionParams
from rabbi_cli.policies.decomposition.programs import (
    FIRST,
    FORWARD,
    NO_CLAIM,
    Claims,
    Levels,
    Programs,
)
from rabbi_cli.policies.decomposition.table_rows import (
    advance_probabilities,
    nth_step,
    start_step,
)
from rabbi_cli.solvers.offers.assortments import Assortments, Scratch, search_arrays
from rabbi_cli.solvers.offers.search import best_offer
from rabbi_cli.support.arrays import GOLDEN_RATIO, Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper, inlined
from rabbi_cli.support.compiled_arrays import copy_row


class _Losses(NamedTuple):
    """What taking each claim in the current step loses of its resource's value."""

    by_level: Floats  #: [claims, levels]
    #: [claims] as the other resources' programs price it; infinite if the claim doesn't fit.
    for_others: Floats


class _Offers(NamedTuple):
    """The latest offer to each of the steps' types, at each level of each resource."""

    #: [types, levels] its expected reward, less the value of the other resources that it takes.
    worths: Floats
    takes: Floats  #: [types, claims, levels] the probability that it takes each claim
    due: Ints  #: [types] how many steps into the sweep the offers are next recomputed
    searches: Ints  #: [types] how often they have been computed in this sweep


class _Search(NamedTuple):
    """The search for one type's offer, at one level of one resource."""

    customers: Assortments
    scratch: Scratch
    worths: Floats  #: [p] each option's reward, less the losses from the other resources
    own_claims: Ints  #: [p] each option's claim on this resource, or NO_CLAIM
    margins: Floats  #: [p]
    purchases: Floats  #: [p] each option's purchase probability in the best offer
    losses: Floats  #: [claims] the losses at which that offer was found
    takes: Floats  #: [claims] the probability that it takes each claim

    @classmethod
    def of(cls, customers: Customers, claims: Claims) -> "_Search":
        max_options = int(np.diff(claims.first_option).max())
        assortments, scratch = search_arrays(customers, max_options)
        return cls(
            customers=assortments,
            scratch=scratch,
            worths=np.zeros(max_options),
            own_claims=np.zeros(max_options, np.int64),
            margins=np.zeros(max_options),
            purchases=np.zeros(max_options),
            losses=np.zeros(len(claims.sizes)),
            takes=np.zeros(len(claims.sizes)),
        )


class OfferSweeps:
    """The sweeps of one plan, which share their working arrays.

    The FIRST sweep must be run before any other, since those overwrite the LP's prices in them.
    """

    def __init__(
        self, programs: Programs, params: DecompositionParams, customers: Customers
    ) -> None:
        claims = programs.claims
        levels = programs.levels
        self._programs = programs
        self._params = params
        if len(programs.prices) == 1:
            # One resource's program is the exact one, so every offer is searched for.
            self._params = params._replace(offer_reuse=0.0, offer_tolerance=0.0)
        # The FIRST sweep keeps the losses at the LP's prices. The others replace them.
        at_prices = programs.prices[claims.resources] * claims.sizes
        self._losses = _Losses(
            by_level=np.zeros(levels.by_claim_shape),
            for_others=np.where(levels.fit_count > 0, at_prices, np.inf),
        )
        type_count = len(programs.steps.types)
        self._offers = _Offers(
            worths=np.zeros((type_count, levels.starts[-1])),
            takes=np.zeros((type_count, *levels.by_claim_shape)),
            due=np.zeros(type_count, np.int64),
            searches=np.zeros(type_count, np.int64),
        )
        self._search = _Search.of(customers, claims)
        self._taken = np.zeros(levels.by_claim_shape)

    def run(self, sweep: int, values: Floats, probabilities: Floats) -> None:
        """Fill in `values` backward from the last step or, in a FORWARD sweep, `probabilities`."""
        self._offers.due.fill(0)
        self._offers.searches.fill(0)
        working_arrays = self._losses, self._offers, self._search, self._taken
        _sweep(sweep, values, probabilities, self._programs, self._params, *working_arrays)


@compiled_without_arrays
def _sweep(
    sweep: int,
    values: Floats,
    probabilities: Floats,
    programs: Programs,
    params: DecompositionParams,
    losses: _Losses,
    offers: _Offers,
    search: _Search,
    taken: Floats,
) -> None:
    """In each step, `taken` collects the probability that each claim is taken at each level."""
    levels = programs.levels
    steps = programs.steps
    for number in range(len(steps.rows)):
        step = nth_step(sweep, number, len(steps.rows))
        start_step(values[step + 1], levels, losses.by_level, taken)
        if sweep != FORWARD:
            copy_row(values[step + 1], values[step])

        for column in range(len(steps.types)):
            rate = steps.rates[steps.rows[step], column] * steps.lengths[step]
            if rate == 0:
                continue
            if number >= offers.due[column]:
                steps_left = len(steps.rows) - step
                offers.due[column] = number + int(params.offer_reuse * steps_left)
                offers.searches[column] += 1
                if sweep != FIRST:
                    # Multiples of the golden ratio cover [0, 1) evenly, without random draws.
                    quantile = (offers.searches[column] + column) * GOLDEN_RATIO % 1
                    _price_at_quantile(losses, quantile, probabilities[step], programs)
                _find_offers(offers, column, programs, params.offer_tolerance, losses, search)
            _add_takes(taken, rate, offers.takes[column], levels)
            if sweep != FORWARD:
                _add_worths(values[step], rate, offers.worths[column])

        if sweep == FORWARD:
            advance_probabilities(probabilities[step], probabilities[step + 1], levels, taken)
        else:
            _subtract_losses(values[step], taken, losses.by_level, levels)


@helper
def _price_at_quantile(
    losses: _Losses, quantile: float, probabilities: Floats, programs: Programs
) -> None:
    """Price each claim, for the other resources, at a quantile of its own resource's level."""
    starts = programs.levels.starts
    for claim in range(len(losses.for_others)):
        resource = programs.claims.resources[claim]
        level = _level_at(quantile, probabilities[starts[resource] : starts[resource + 1]])
        losses.for_others[claim] = _loss_at(level, claim, programs.claims, losses)


@helper
def _level_at(quantile: float, probabilities: Floats) -> int:
    top_level = len(probabilities) - 1
    for level in range(top_level):
        quantile -= probabilities[level]
        if quantile < 0:
            return level
    return top_level


@helper
def _loss_at(level: int, claim: int, claims: Claims, losses: _Losses) -> float:
    """Return a claim's loss at a level of its resource, or infinity if it doesn't fit."""
    if level < claims.sizes[claim]:
        return np.inf
    return losses.by_level[claim, level - claims.sizes[claim]]


@inlined
def _find_offers(
    offers: _Offers,
    column: int,
    programs: Programs,
    tolerance_share: float,
    losses: _Losses,
    search: _Search,
) -> None:
    """Fill in a type's best offer at each level of each resource."""
    claims = programs.claims
    starts = programs.levels.starts
    type = programs.steps.types[column]
    options = range(claims.first_option[type], claims.first_option[type + 1])
    tolerance = 0.0
    for option in options:
        tolerance = max(tolerance, tolerance_share * claims.reward[option])

    for resource in range(len(starts) - 1):
        own_claims = range(claims.first_claim[resource], claims.first_claim[resource + 1])
        _fill_worths(search, options, resource, claims, losses)
        worth = 0.0
        for level in range(starts[resource + 1] - starts[resource]):
            if level == 0 or _losses_moved(search, own_claims, level, tolerance, claims, losses):
                _fill_margins(search, len(options), own_claims, level, claims, losses)
                best_offer(search.customers, type, search.margins, search.purchases, search.scratch)
                worth = _tally_offer(search, len(options), own_claims)
            offers.worths[column, starts[resource] + level] = worth
            for claim in own_claims:
                if level >= claims.sizes[claim]:
                    offers.takes[column, claim, level - claims.sizes[claim]] = search.takes[claim]


@helper
def _fill_worths(
    search: _Search, options: range, resource: int, claims: Claims, losses: _Losses
) -> None:
    """Fill in each option's worth in a resource's program, and its claim on that resource."""
    for position, option in enumerate(options):
        search.worths[position] = claims.reward[option]
        search.own_claims[position] = NO_CLAIM
        for term in range(claims.of_option.shape[1]):
            claim = claims.of_option[option, term]
            if claim == NO_CLAIM:
                continue
            if claims.resources[claim] == resource:
                search.own_claims[position] = claim
            else:
                search.worths[position] -= losses.for_others[claim]
    # The positions that this type lacks may hold the margins of another type.
    for position in range(len(options), len(search.margins)):
        search.margins[position] = 0.0


@helper
def _losses_moved(
    search: _Search,
    own_claims: range,
    level: int,
    tolerance: float,
    claims: Claims,
    losses: _Losses,
) -> bool:
    """Whether a claim has begun to fit since the last search, or its loss has changed by much."""
    for claim in own_claims:
        x = level - claims.sizes[claim]
        if x == 0:
            return True
        if x > 0 and abs(losses.by_level[claim, x] - search.losses[claim]) > tolerance:
            return True
    return False


@helper
def _fill_margins(
    search: _Search,
    option_count: int,
    own_claims: range,
    level: int,
    claims: Claims,
    losses: _Losses,
) -> None:
    """Fill in the options' margins at a level. They are 0 if negative or infeasible."""
    for claim in own_claims:
        search.losses[claim] = _loss_at(level, claim, claims, losses)
    for position in range(option_count):
        claim = search.own_claims[position]
        loss = 0.0 if claim == NO_CLAIM else search.losses[claim]
        search.margins[position] = max(search.worths[position] - loss, 0.0)


@helper
def _tally_offer(search: _Search, option_count: int, own_claims: range) -> float:
    """Fill in how likely the offer that was found is to take each claim, and return its worth."""
    for claim in own_claims:
        search.takes[claim] = 0.0
    worth = 0.0
    for position in range(option_count):
        probability = search.purchases[position]
        if probability > 0:
            worth += probability * search.worths[position]
            if search.own_claims[position] != NO_CLAIM:
                search.takes[search.own_claims[position]] += probability
    return worth


@helper
def _add_takes(taken: Floats, rate: float, takes: Floats, levels: Levels) -> None:
    for claim in range(len(taken)):
        for x in range(levels.fit_count[claim]):
            taken[claim, x] += rate * takes[claim, x]


@helper
def _add_worths(values: Floats, rate: float, worths: Floats) -> None:
    for x in range(len(values)):
        values[x] += rate * worths[x]


@helper
def _subtract_losses(values: Floats, taken: Floats, losses: Floats, levels: Levels) -> None:
    for claim in range(len(taken)):
        at_level = values[levels.before[claim] :]
        for x in range(levels.fit_count[claim]):
            at_level[x] -= taken[claim, x] * losses[claim, x]
