"""The decision on a request in an episode: making it, naming it, and what becomes of it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rabbi_cli.live.commands import Json, Recorded
from rabbi_cli.live.episodes.episode import (
    Action,
    Cancellation,
    Episode,
    EpisodeState,
    ReportedOutcome,
)
from rabbi_cli.live.episodes.lines import EpisodeRequest
from rabbi_cli.live.episodes.migrations import stated_period
from rabbi_cli.model.actions import NAME_JOINER, Options, action_name
from rabbi_cli.model.probing import PROBE
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.policies.base import decision_of
from rabbi_cli.policies.scores import named_scores
from rabbi_cli.simulation.environment import check_actions
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import rounded, value_text


class Observed(NamedTuple):
    """An outcome that was reported, and the answer to that line."""

    report: ReportedOutcome
    answer: Json


class _Comparison(NamedTuple):
    """One key of a request, and of a later line with the same id."""

    key: str
    first: object
    again: object


@dataclass
class DecidedRequest:
    """A request that has been decided, and what has become of it."""

    record: Json
    episode: Episode
    action: Action
    #: The request as the policy saw it, kept only if its outcome can be reported.
    requests: Requests | None
    observed: Observed | None = None
    released: bool = False

    @property
    def final_answer(self) -> Json:
        """The answer that says what it was served with. An offer serves nothing by itself."""
        if not self.episode.problem.dynamics.awaits_response(self.action.options):
            return self.record["answer"]
        if self.observed is None:
            return {"option": None, "reward": 0}
        return self.observed.answer

    def report(self, outcome: Any) -> ReportedOutcome:
        """Read a line's `outcome`. Raises InputError if the request can't have had it."""
        assert self.requests is not None
        problem = self.episode.problem
        options = self.action.options
        names = problem.option_names_of(self.requests.type[0])
        try:
            response = problem.dynamics.live_response(names, self.requests, options, outcome)
        except InputError as error:
            raise InputError(f"outcome: {error}") from None
        return ReportedOutcome(self.requests, options, response)

    def cancellation(self) -> Cancellation:
        """Return the event that frees its stock."""
        incoming = self.action.incoming
        if self.final_answer["option"] is None:
            return Cancellation(incoming, options=())
        if self.observed is None:
            return Cancellation(incoming, self.action.options)
        # A probe isn't refunded, so only the decision that followed it is undone.
        report = self.observed.report
        return Cancellation(incoming, report.final or report.options, report.response)

    def keep_outcome(self, state: EpisodeState, observed: Observed) -> None:
        """Commit its outcome, which has led to this state."""
        self.episode.keep(state, observed.report)
        self.observed = observed

    def keep_release(self, state: EpisodeState) -> None:
        """Commit its release, which has led to this state."""
        self.episode.keep(state, self.cancellation())
        self.released = True

    def request_difference(self, request: EpisodeRequest, recorded: Recorded | None) -> str | None:
        """Say how a line that has this request's id differs from it."""
        # All are made first, since an unknown `option` is an error whatever else differs.
        comparisons = list(self._comparisons(request, recorded))
        for key, first, again in comparisons:
            if first != again:
                return f", whose {key} was {first!r} and not {again!r}"
        return None

    def outcome_difference(self, outcome: Any, recorded: Recorded | None) -> str | None:
        """Say how a second outcome differs from the first."""
        assert self.observed is not None
        answer = self.observed.answer
        if self.report(outcome).response != self.observed.report.response:
            return f"the outcome {json.dumps(answer['outcome'])}, and not {json.dumps(outcome)}"
        if recorded is not None and not self._is_action_in(answer, recorded):
            first = action_in(answer) or "reject"
            return f"the option {first!r}, and not {_name_of(recorded)!r}"
        return None

    def _comparisons(
        self, request: EpisodeRequest, recorded: Recorded | None
    ) -> Iterator[_Comparison]:
        answer = self.record["answer"]
        yield _Comparison("episode", self.record["episode"], request.episode)
        yield _Comparison("type", answer["type"], request.type)
        yield _Comparison("period", stated_period(self.record, request.period), request.period)
        reward = self._known_reward()
        if reward is not None and request.reward is not None:
            yield _Comparison("reward", reward, rounded(request.reward))
        if recorded is not None and not self._is_action_in(answer, recorded):
            yield _Comparison("option", action_in(answer) or "reject", _name_of(recorded))

    def _known_reward(self) -> float | None:
        """Return the reward that its line gave, or else the one that it earned, if any."""
        given = self.record["request"]["reward"]
        if given is not None:
            return rounded(given)
        answer = self.record["answer"]
        return answer["reward"] if answer["option"] else None

    def _is_action_in(self, answer: Json, recorded: Recorded) -> bool:
        problem = self.episode.problem
        type = int(self.action.incoming.type[0])
        first = options_named(problem, type, action_in(answer))
        return options_named(problem, type, recorded.option) == first


def decide(
    state: EpisodeState, requests: Requests, recorded: Recorded | None
) -> tuple[Options, Json]:
    """Apply the decision that the line records, or else the policy's. Returns it and the answer."""
    problem = state.problem
    options = None if recorded is None else _recorded_options(problem, requests, recorded)
    # The policy is asked in either case, for its scores and for the sake of its state.
    assert state.policy is not None
    decision = decision_of(state.policy.decide(requests))
    if options is None:
        check_actions(problem, requests, decision.actions)
        options = problem.dynamics.action_form.options(decision.actions)[0]
    reward = state.step(requests, options)

    names = problem.option_names_of(requests.type[0])
    scores = named_scores(problem, requests, decision)
    answer = {
        **_request_keys(problem, requests),
        "option": action_name(names, options),
        **problem.dynamics.live_keys(names, requests, options),
        "reward": rounded(reward),
        "stock": state.stock,
        "scores": {name: rounded(score) for name, score in scores.items()},
    }
    return options, answer


def observe(state: EpisodeState, report: ReportedOutcome, recorded: Recorded | None) -> Observed:
    """Apply an outcome. The answer has the final decision if one is due, or else the sale."""
    outcome, follow_up = state.settle(report)
    if follow_up is not None:
        final, answer = decide(state, follow_up, recorded)
        return Observed(report._replace(final=final), answer)
    if recorded is not None:
        raise InputError("option: no decision follows this outcome, so the line can't have one")
    names = state.problem.option_names_of(report.requests.type[0])
    answer = {
        **_request_keys(state.problem, report.requests),
        "option": names[report.response] if outcome.served[0] else None,
        "reward": rounded(outcome.reward[0]),
        "stock": state.stock,
    }
    return Observed(report, answer)


def action_in(answer: Json) -> Any:
    """Return the name of an answer's action, or the list of names if it is an offer."""
    return answer.get("offer", answer["option"])


def options_named(problem: Problem, type: int, given: Any) -> Options:
    """Return the action for a name or, if actions are sets of options, for a list of names."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if given is None or given == "reject":
        return ()
    names = problem.option_names_of(type)
    is_set = problem.dynamics.action_form.is_set
    if is_set and isinstance(given, list | tuple):
        members = given
    elif is_set and isinstance(given, str) and given not in names:
        members = given.split(NAME_JOINER)
    else:
        members = [given]
    options = {_option_named(member, names) for member in members}
    return tuple(sorted(options))


def _option_named(given: Any, names: Sequence[str]) -> int:
    """Return an option's position. One whose name is a number, such as a price, may be given so."""
    name = str(given) if str(given) in names else value_text(given)
    if name not in names:
        raise InputError(unknown("option", given, names))
    return names.index(name)


def _recorded_options(problem: Problem, requests: Requests, recorded: Recorded) -> Options:
    """Return a decision that was made elsewhere.

    It really happened, so it needn't fit. An offer or a probe must, since its outcome is to come.
    """
    options = options_named(problem, int(requests.type[0]), recorded.option)
    if problem.dynamics.awaits_response(options) and not requests.feasible[0, options].all():
        probed_before = requests.revealed is not None and options == (PROBE,)
        why = "the request has already been probed" if probed_before else "it doesn't fit the stock"
        raise InputError(f"option: it can't be recorded, since {why}")
    return options


def _name_of(recorded: Recorded) -> str:
    return "reject" if recorded.option is None else str(recorded.option)


def _request_keys(problem: Problem, requests: Requests) -> Json:
    return {"period": int(requests.period[0]), "type": problem.types[requests.type[0]]}
