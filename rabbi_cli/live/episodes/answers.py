"""Decide a request or record an outcome, and build the answer."""

from rabbi_cli.live.commands import Json, Recorded
from rabbi_cli.live.episodes.episode import EpisodeState, ReportedOutcome
from rabbi_cli.live.episodes.options import recorded_options
from rabbi_cli.model.actions import Options, action_name
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.base import decision_of
from rabbi_cli.simulation.environment import check_actions
from rabbi_cli.simulation.scores import named_scores
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import rounded


def act(state: EpisodeState, requests: Requests, recorded: Recorded | None) -> tuple[Options, Json]:
    """Apply the decision that the line records, or else the policy's decision."""
    problem, dynamics = state.problem, state.problem.dynamics
    options = None if recorded is None else recorded_options(problem, requests, recorded)
    assert state.policy is not None
    decision = decision_of(state.policy.decide(requests))
    if options is None:
        check_actions(problem, requests, decision.actions)
        options = dynamics.action_form.options(decision.actions)[0]
    reward, names = state.step(requests, options), problem.option_names_of(requests.type[0])
    scores = named_scores(problem, requests, decision)
    return options, {
        **_request_keys(problem, requests),
        "option": action_name(names, options),
        **dynamics.live_keys(names, requests, options),
        "reward": rounded(reward),
        "stock": state.stock,
        "scores": {name: rounded(score) for name, score in scores.items()},
    }


def settle(
    state: EpisodeState, report: ReportedOutcome, recorded: Recorded | None
) -> tuple[ReportedOutcome, Json]:
    """Record an outcome. The answer has the final decision if one is due, or else the sale."""
    outcome, again = state.settle(report)
    if again is not None:
        final, answer = act(state, again, recorded)
        return report._replace(final=final), answer
    if recorded is not None:
        raise InputError("option: no decision follows this outcome, so the line can't have one")
    names = state.problem.option_names_of(report.requests.type[0])
    return report, {
        **_request_keys(state.problem, report.requests),
        "option": names[report.response] if outcome.served[0] else None,
        "reward": rounded(outcome.reward[0]),
        "stock": state.stock,
    }


def _request_keys(problem: Problem, requests: Requests) -> Json:
    return {"period": int(requests.period[0]), "type": problem.types[requests.type[0]]}
