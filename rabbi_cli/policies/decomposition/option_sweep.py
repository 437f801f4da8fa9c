"""A sweep over time of all the resources' programs at once, where actions are options.

In the program of resource i, an option's worth is its reward, minus the loss from its other claims,
minus the margin of the type's best option that doesn't use i. That worth depends on the other
resources' levels. It is modelled as uniform, with its mean and variance taken over those levels.
A request is served if its worth is above the loss from its claim on i.
"""

from typing import NamedTuple

import numpy as np

from rabbi_cli.policies.decomposition.params import DecompositionParams
from rabbi_cli.policies.decomposition.programs import (
    FIRST,
    FORWARD,
    NO_CLAIM,
    Claims,
    Levels,
    Programs,
    Steps,
)
from rabbi_cli.policies.decomposition.table_rows import (
    advance_probabilities,
    nth_step,
    start_step,
)
from rabbi_cli.support.arrays import Floats, Ints
from rabbi_cli.support.compiled import compiled_without_arrays, helper
from rabbi_cli.support.compiled_arrays import copy_row
from rabbi_cli.support.tolerances import NEGLIGIBLE, REWARD_TIE, TINY


class _Losses(NamedTuple):
    """What taking each claim in the current step loses of its resource's value."""

    by_level: Floats  #: [claims, levels]
    p_fits: Floats  #: [claims] the probability that the claim fits
    mean: Floats  #: [claims] over the levels at which it fits
    variance: Floats  #: [claims]


class _Ranking(NamedTuple):
    """The options of the type that is being visited, by their expected margins."""

    best_first: Ints  #: the type's options, and then unused entries
    margins: Floats  #: [m]
    variances: Floats  #: [m] of the margins
    #: [d] the number of the last visit in which an option was counted in each resource's program.
    counted_in_visit: Ints


class _Worth(NamedTuple):
    """An option's worth in one resource's program."""

    mean: float
    variance: float
    rate: float  #: of the requests for which the option's other claims fit


class _Uniform(NamedTuple):
    """A uniform distribution."""

    highest: float
    width: float
    density: float


class OptionSweeps:
    """The sweeps of one plan, which share their working arrays.

    The FIRST sweep must be run before any other, since those overwrite the LP's prices in them.
    """

    def __init__(self, programs: Programs, params: DecompositionParams) -> None:
        claims = programs.claims
        levels = programs.levels
        self._programs = programs
        self._min_forward_spread = params.min_forward_spread
        # The FIRST sweep keeps these moments. The others replace them in each step.
        self._losses = _Losses(
            by_level=np.zeros(levels.by_claim_shape),
            p_fits=(levels.fit_count > 0).astype(float),
            mean=programs.prices[claims.resources] * claims.sizes,
            variance=np.zeros(len(claims.sizes)),
        )
        option_count = len(claims.reward)
        self._ranking = _Ranking(
            best_first=np.zeros(option_count, np.int64),
            margins=np.zeros(option_count),
            variances=np.zeros(option_count),
            counted_in_visit=np.zeros(len(programs.prices), np.int64),
        )
        self._sums = np.zeros(levels.by_claim_shape)

    def run(self, sweep: int, values: Floats, probabilities: Floats) -> None:
        """Fill in `values` backward from the last step or, in a FORWARD sweep, `probabilities`."""
        self._ranking.counted_in_visit.fill(0)
        min_spread = self._min_forward_spread if sweep == FORWARD else NEGLIGIBLE
        working_arrays = self._losses, self._ranking, self._sums
        _sweep(sweep, values, probabilities, self._programs, min_spread, *working_arrays)


@compiled_without_arrays
def _sweep(
    sweep: int,
    values: Floats,
    probabilities: Floats,
    programs: Programs,
    min_spread: float,
    losses: _Losses,
    ranking: _Ranking,
    sums: Floats,
) -> None:
    """In each step, `sums` collects each claim's expected gain, or its probability if FORWARD."""
    levels = programs.levels
    steps = programs.steps
    visit = 0
    for number in range(len(steps.rows)):
        step = nth_step(sweep, number, len(steps.rows))
        start_step(values[step + 1], levels, losses.by_level, sums)
        if sweep != FIRST:
            _fill_moments(losses, probabilities[step], levels)

        for column in range(len(steps.types)):
            rate = _visited_rate(steps, step, column)
            if rate > 0:
                visit += 1
                type = steps.types[column]
                _visit(sweep, visit, type, rate, programs, min_spread, losses, ranking, sums)

        if sweep == FORWARD:
            advance_probabilities(probabilities[step], probabilities[step + 1], levels, sums)
        else:
            _add_gains(values[step + 1], values[step], levels, sums)


@helper
def _fill_moments(losses: _Losses, probabilities: Floats, levels: Levels) -> None:
    """Fill in the moments of each claim's loss, given the probability of each level."""
    for claim in range(len(losses.mean)):
        at_level = probabilities[levels.before[claim] :]
        p_fits = 0.0
        loss_sum = 0.0
        square_sum = 0.0
        for x in range(levels.fit_count[claim]):
            p_fits += at_level[x]
            loss_sum += at_level[x] * losses.by_level[claim, x]
            square_sum += at_level[x] * losses.by_level[claim, x] ** 2
        losses.p_fits[claim] = p_fits
        losses.mean[claim] = loss_sum / max(p_fits, TINY)
        losses.variance[claim] = square_sum / max(p_fits, TINY) - losses.mean[claim] ** 2
        if losses.variance[claim] < NEGLIGIBLE * losses.mean[claim] ** 2:
            losses.variance[claim] = 0.0


@helper
def _visited_rate(steps: Steps, step: int, column: int) -> float:
    """Return the demand of a type's whole stride if this step visits the type, and otherwise 0."""
    stride = steps.strides[column]
    # Adding the column spreads the types' visits over the steps. The `&` gives the remainder, since
    # the stride is a power of two. A division would be much slower.
    steps_since_visit = (step + column) & (stride - 1)
    if steps_since_visit > 0:
        return 0.0
    return steps.rates[steps.rows[step], column] * steps.lengths[step] * stride


@helper
def _visit(
    sweep: int,
    visit: int,
    type: int,
    rate: float,
    programs: Programs,
    min_spread: float,
    losses: _Losses,
    ranking: _Ranking,
    sums: Floats,
) -> None:
    """Add one type's requests to the program of each resource that its options use."""
    claims = programs.claims
    option_count = _rank(ranking, type, claims, losses)
    for rank in range(option_count):
        option = ranking.best_first[rank]
        for term in range(claims.of_option.shape[1]):
            claim = claims.of_option[option, term]
            if claim == NO_CLAIM:
                continue
            # If several options use a resource, only the best on average counts in its program.
            resource = claims.resources[claim]
            if ranking.counted_in_visit[resource] == visit:
                continue
            ranking.counted_in_visit[resource] = visit

            worth = _net_of_other_claims(option, claim, rate, claims, losses)
            if option_count > 1:
                worth = _net_of_rival(worth, resource, option_count, claims, ranking)
            uniform = _as_uniform(worth, min_spread * abs(claims.reward[option]))
            own_losses = losses.by_level[claim, : programs.levels.fit_count[claim]]
            if sweep == FORWARD:
                _add_acceptance(sums[claim], worth.rate, uniform, own_losses)
            else:
                _add_expected_excess(sums[claim], worth.rate, uniform, own_losses)


@helper
def _rank(ranking: _Ranking, type: int, claims: Claims, losses: _Losses) -> int:
    """Rank a type's options by insertion, and return their number. A tie goes to the first."""
    first_option = claims.first_option[type]
    option_count = claims.first_option[type + 1] - first_option
    if option_count == 1:
        ranking.best_first[0] = first_option
        return 1
    for ranked in range(option_count):
        option = first_option + ranked
        tie = REWARD_TIE * abs(claims.reward[option])
        _fill_margin(ranking, option, tie, claims, losses)
        beaten_below = ranking.margins[option] - tie
        rank = ranked
        while rank > 0 and ranking.margins[ranking.best_first[rank - 1]] < beaten_below:
            ranking.best_first[rank] = ranking.best_first[rank - 1]
            rank -= 1
        ranking.best_first[rank] = option
    return option_count


@helper
def _fill_margin(
    ranking: _Ranking, option: int, tie: float, claims: Claims, losses: _Losses
) -> None:
    """Fill in an option's expected margin and its variance. A gain counts only when it fits."""
    margin = claims.reward[option]
    variance = 0.0
    p_fits = 1.0
    for claim in claims.of_option[option]:
        if claim != NO_CLAIM:
            margin -= losses.mean[claim]
            variance += losses.variance[claim]
            p_fits *= losses.p_fits[claim]
    if p_fits == 0:
        margin = -np.inf
    elif abs(margin) <= tie:
        margin = 0.0
    elif margin > 0:
        margin *= p_fits
    ranking.margins[option] = margin
    ranking.variances[option] = variance


@helper
def _net_of_other_claims(
    option: int, own_claim: int, rate: float, claims: Claims, losses: _Losses
) -> _Worth:
    """Return an option's reward, less the losses from all its claims but one."""
    mean = claims.reward[option]
    variance = claims.reward_variance[option]
    for term in range(claims.of_option.shape[1]):
        claim = claims.of_option[option, term]
        if claim != own_claim and claim != NO_CLAIM:
            mean -= losses.mean[claim]
            variance += losses.variance[claim]
            rate *= losses.p_fits[claim]
    return _Worth(mean, variance, rate)


@helper
def _net_of_rival(
    worth: _Worth, resource: int, option_count: int, claims: Claims, ranking: _Ranking
) -> _Worth:
    """Deduct the margin of the best option that doesn't use the resource, if that is positive."""
    for rank in range(option_count):
        rival = ranking.best_first[rank]
        if _uses(claims, rival, resource):
            continue
        margin = ranking.margins[rival]
        if margin <= 0:
            return worth
        return _Worth(worth.mean - margin, worth.variance + ranking.variances[rival], worth.rate)
    return worth


@helper
def _uses(claims: Claims, option: int, resource: int) -> bool:
    for term in range(claims.of_option.shape[1]):
        claim = claims.of_option[option, term]
        if claim != NO_CLAIM and claims.resources[claim] == resource:
            return True
    return False


@helper
def _as_uniform(worth: _Worth, extra_half_width: float) -> _Uniform:
    """Return the uniform distribution with a worth's mean and variance, a little widened."""
    half_width = np.sqrt(3 * worth.variance) + extra_half_width + TINY
    return _Uniform(highest=worth.mean + half_width, width=2 * half_width, density=0.5 / half_width)


@helper
def _add_acceptance(sums: Floats, rate: float, worth: _Uniform, losses: Floats) -> None:
    """Add rate·P(worth > loss) at each level."""
    for x in range(len(losses)):
        probability = min(max((worth.highest - losses[x]) * worth.density, 0), 1)
        sums[x] += rate * probability


@helper
def _add_expected_excess(sums: Floats, rate: float, worth: _Uniform, losses: Floats) -> None:
    """Add rate·E[worth − loss]⁺ at each level."""
    for x in range(len(losses)):
        highest_excess = max(worth.highest - losses[x], 0.0)
        # This much of the worth's range is above the loss. Every worth gains the rest in full.
        width_above = min(highest_excess, worth.width)
        sure_excess = highest_excess - width_above
        sums[x] += rate * (sure_excess + 0.5 * worth.density * width_above * width_above)


@helper
def _add_gains(later: Floats, now: Floats, levels: Levels, gains: Floats) -> None:
    """Fill in the values before a step, from those after it and each claim's expected gain."""
    copy_row(later, now)
    for claim in range(len(gains)):
        values = now[levels.before[claim] :]
        for x in range(levels.fit_count[claim]):
            values[x] += gains[claim, x]
