"""Choosing actions from scores. Scores are [B, p + 1], and the last column is for rejecting."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from rabbi_cli.model.customers import Customers
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import REJECT, Decision, Requests
from rabbi_cli.support.arrays import Bools, Floats
from rabbi_cli.support.tolerances import NEGLIGIBLE, REWARD_TIE, ROUNDING


class Candidates(Protocol):
    """The actions that have scores: either `Requests` or `PlannedActions`."""

    rewards: Floats
    feasible: Bools


def best_actions(candidates: Candidates, scores: Floats, tolerance: Floats | float) -> Bools:
    """[B, p + 1] the feasible actions within `tolerance` of the best."""
    allowed = scores.copy()
    option_scores = allowed[:, :-1]
    option_scores[~candidates.feasible] = -np.inf
    lowest_tied = allowed.max(axis=1) - tolerance
    return allowed >= lowest_tied[:, None]


def highest_score(candidates: Candidates, scores: Floats, tolerance: Floats | float) -> Decision:
    """Take the highest score among rejecting and the feasible options.

    A tie goes to serving, then to the higher reward, then to the first listed.
    """
    if candidates.feasible.shape[1] == 1:
        serves = candidates.feasible[:, 0] & (scores[:, 0] >= scores[:, 1] - tolerance)
        return Decision(np.where(serves, 0, REJECT), scores)
    tied = best_actions(candidates, scores, tolerance)[:, :-1]
    best = np.where(tied, candidates.rewards, -np.inf).argmax(axis=1)
    return Decision(np.where(tied.any(axis=1), best, REJECT), scores)


def first_highest(requests: Requests, scores: Floats) -> Decision:
    """Take the feasible option with the highest score [B, p]. A tie goes to the first listed.

    An option with a negative reward is never taken.
    """
    allowed = requests.feasible & (requests.rewards >= 0)
    highest = np.where(allowed, scores, 0).max(axis=1, keepdims=True)
    tied = allowed & (scores >= highest * (1 - REWARD_TIE))
    actions = np.where(tied.any(axis=1), tied.argmax(axis=1), REJECT)
    return Decision(actions, np.where(allowed, scores, np.nan))


def planning_rewards(problem: Problem, requests: Requests) -> Floats:
    """[B, p] the rewards as the history records them, which for an episode log is by type."""
    if problem.own_values.rewards:
        return requests.rewards
    return problem.reward[requests.options]


def margin_scores(margins: Floats) -> Floats:
    """Convert each option's margin to a score, and append a score of 0 for rejecting."""
    requests, options = margins.shape
    scores = np.zeros((requests, options + 1))
    scores[:, :options] = margins
    return scores


def margin_tolerance(problem: Problem, requests: Requests) -> Floats:
    """[B] the margin below which two actions tie."""
    return REWARD_TIE * problem.reward_scale_of(requests)


def best_margin(
    problem: Problem, requests: Requests, margins: Floats, tolerance: float | None = None
) -> Decision:
    """Take the feasible action with the largest expected margin, unless that is below 0.

    `margins` [B, p] holds each option's margin if it is sold.
    """
    tie = margin_tolerance(problem, requests) if tolerance is None else tolerance
    customers = problem.dynamics.customers
    if customers is None:
        return highest_score(requests, margin_scores(margins), tie)
    return _best_offer(customers, requests, margins, tie)


def _best_offer(
    customers: Customers, requests: Requests, margins: Floats, tie: Floats | float
) -> Decision:
    from rabbi_cli.solvers.offers.search import best_offers

    # Of two offers that tie, the one that is likelier to sell wins.
    raised = np.where(requests.feasible, margins + np.reshape(tie, (-1, 1)), 0)
    offers = best_offers(customers, requests.type, raised) > 0
    scores = customers.option_scores(requests.type, np.where(requests.feasible, margins, np.nan))
    return Decision(customers.action_form.of_mask(offers), margin_scores(scores))


def best_at_prices(problem: Problem, requests: Requests, margins: Floats) -> Decision:
    """Like `best_margin`, but of the options that tie, take the one whose stock lasts the longest.

    At an LP's duals, all the options that its plan uses for a type tie. Always taking the first
    would use up its resources, which other types may need.
    """
    if margins.shape[1] == 1 or problem.dynamics.customers:
        return best_margin(problem, requests, margins)
    scores = margin_scores(margins)
    tied = best_actions(requests, scores, margin_tolerance(problem, requests))[:, :-1]
    times_it_fits = np.where(tied, _times_it_fits(requests), -np.inf)
    longest = times_it_fits >= times_it_fits.max(axis=1, keepdims=True) * (1 - ROUNDING)
    return best_margin(problem, replace(requests, feasible=tied & longest), margins)


def best_at_unit_prices(problem: Problem, requests: Requests, prices: Floats) -> Decision:
    """Decide by bid prices [batch size, d]: a price for each episode and unit of each resource."""
    costs = requests.priced_uses(prices[requests.batch_index])
    return best_at_prices(problem, requests, planning_rewards(problem, requests) - costs)


def named_scores(problem: Problem, requests: Requests, decision: Decision) -> dict[str, float]:
    """Return the scores of a batch's first request, omitting actions without a finite score."""
    if decision.scores is None:
        return {}
    scores = decision.scores[0].astype(float).tolist()
    named = dict(zip(problem.option_names_of(requests.type[0]), scores, strict=False))
    has_score_of_rejecting = len(scores) > requests.feasible.shape[1]
    if has_score_of_rejecting:
        named["reject"] = scores[-1]
    finite = {name: score for name, score in named.items() if math.isfinite(score)}
    noise = NEGLIGIBLE * max(map(abs, finite.values()), default=0)
    return {name: score if abs(score) > noise else 0.0 for name, score in finite.items()}


def _times_it_fits(requests: Requests) -> Floats:
    """[B, p] how many times the stock could serve each option."""
    stock = requests.of_resources(requests.stock)
    amounts = requests.amounts
    times = np.divide(stock, amounts, out=np.full(amounts.shape, np.inf), where=amounts > 0)
    return times.min(axis=2)
