"""A request in an episode that has been decided, and what has become of it."""

import json
from dataclasses import dataclass
from typing import Any

from rabbi_cli.live.commands import Json, Recorded
from rabbi_cli.live.episodes.episode import Episode, EpisodeState, Event, ReportedOutcome
from rabbi_cli.live.episodes.options import action_in, options_named
from rabbi_cli.live.episodes.request import EpisodeRequest
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.formatting import rounded


@dataclass
class DecidedRequest:
    record: Json
    episode: Episode
    event: Event
    #: The request as the policy saw it, kept only if its outcome can be reported.
    requests: Requests | None
    #: The response that was reported, and the answer to that line.
    observed: tuple[ReportedOutcome, Json] | None = None
    released: bool = False

    @property
    def final_answer(self) -> Json:
        """The answer that says what it was served with. An offer serves nothing by itself."""
        if not self.episode.problem.dynamics.awaits_response(self.event.options):
            return self.record["answer"]
        return self.observed[1] if self.observed else {"option": None, "reward": 0}

    def cancellation(self) -> Event:
        """Return the event that frees its stock."""
        event = self.event._replace(cancelled=True)
        if self.final_answer["option"] is None:
            return event._replace(options=())
        if self.observed is None:
            return event
        # A probe isn't refunded, so only the decision that followed it is undone.
        report, _ = self.observed
        return event._replace(options=report.final or report.options, response=report.response)

    def keep_outcome(self, state: EpisodeState, report: ReportedOutcome, answer: Json) -> None:
        self.episode.keep(state, report)
        self.observed = report, answer

    def keep_release(self, state: EpisodeState) -> None:
        self.episode.keep(state, self.cancellation())
        self.released = True

    def report(self, outcome: Any) -> ReportedOutcome:
        """Raises InputError if the request can't have had this outcome."""
        problem, requests, options = self.episode.problem, self.requests, self.event.options
        assert requests is not None
        names = problem.option_names_of(requests.type[0])
        try:
            response = problem.dynamics.live_response(names, requests, options, outcome)
        except InputError as error:
            raise InputError(f"outcome: {error}") from None
        return ReportedOutcome(requests, options, response)

    def request_difference(self, request: EpisodeRequest, recorded: Recorded | None) -> str | None:
        """Say how a line that has this request's id differs from it."""
        answer, given = self.record["answer"], self.record["request"]
        pairs: dict[str, tuple[object, object]] = {
            "episode": (self.record["episode"], request.episode),
            "type": (answer["type"], request.type),
            "period": (given["period"], request.period),
        }
        if given["period"] is None:
            pairs["period"] = answer["period"], max(answer["period"], request.period)
        if request.reward is not None and (given["reward"] is not None or answer["option"]):
            reward = answer["reward"] if given["reward"] is None else rounded(given["reward"])
            pairs["reward"] = reward, rounded(request.reward)
        if recorded is not None and not self._is_action_in(answer, recorded):
            pairs["option"] = action_in(answer) or "reject", _name_of(recorded)
        for key, (first, now) in pairs.items():
            if first != now:
                return f", whose {key} was {first!r} and not {now!r}"
        return None

    def outcome_difference(self, outcome: Any, recorded: Recorded | None) -> str | None:
        """Say how a second outcome differs from the first."""
        assert self.observed is not None
        first, answer = self.observed
        if self.report(outcome).response != first.response:
            return f"the outcome {json.dumps(answer['outcome'])}, and not {json.dumps(outcome)}"
        if recorded is not None and not self._is_action_in(answer, recorded):
            option, given = action_in(answer) or "reject", _name_of(recorded)
            return f"the option {option!r}, and not {given!r}"
        return None

    def _is_action_in(self, answer: Json, recorded: Recorded) -> bool:
        problem, type = self.episode.problem, int(self.event.incoming.type[0])
        first = options_named(problem, type, action_in(answer))
        return options_named(problem, type, recorded.option) == first


def _name_of(recorded: Recorded) -> str:
    return "reject" if recorded.option is None else str(recorded.option)
