"""A decision's scores, by the name of the action."""

import math

from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.support.tolerances import NEGLIGIBLE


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
