"""Live decisions. The `Allocator` owns ids, repeats, dry runs, commits and the journal."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

from rabbi_cli.arrivals.source import Label
from rabbi_cli.calendar.setting import CalendarSetting
from rabbi_cli.experiment.load import SpecLike, load_for_one_policy
from rabbi_cli.live.back_end import BackEnd, Proposal, Status
from rabbi_cli.live.calendar.back_end import CalendarBackEnd
from rabbi_cli.live.commands import Command, Id, Json, Kind, Line
from rabbi_cli.live.episodes.back_end import EpisodeBackEnd
from rabbi_cli.live.journal import Journal, JournalChoice, journal_path
from rabbi_cli.runner.selection import (
    Selection,
    check_suitable,
    pick_policy,
    pick_setting,
    tuned_policy,
)
from rabbi_cli.simulation.episode_setting import EpisodeSetting
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import EpisodeError, InputError, RunError

#: The back end for each kind of setting.
_BACK_ENDS: dict[type[Setting], type[BackEnd[Any]]] = {
    EpisodeSetting: EpisodeBackEnd,
    CalendarSetting: CalendarBackEnd,
}


@dataclass(frozen=True)
class Answer:
    """What `Allocator.decide` returns.

    Attributes:
        id: The request's id, if it has one.
        period: The period in which it was decided.
        type: The name of its type.
        option: The name of the chosen option, or None for a rejection.
        reward: What it earns. An offer or a probe earns nothing until its outcome is observed.
        stock: What is left of each resource after the decision. On a calendar, the minimum free
            stock of each pool during the request's interval.
        scores: The policy's score for each option and for `reject`; empty if it has none.
        episode: The episode's label, if the spec has a log or the request named an episode.
        full_nights: On a calendar of nights, those that had no room for the request.
        price: In pricing, the price to post, or None to close.
        offer: In choice, the names of the products to offer.
        bid_price: For `lookahead` and `bid_price` on a calendar, the least reward at which the
            request is accepted, or None if it doesn't fit.

    Example:
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["greedy"],
        ... }
        >>> answer = Allocator(spec).decide(period=0, type="1")
        >>> answer.option, answer.reward, answer.stock
        ('accept', 1, {'0': 2})
    """

    id: str | int | None
    period: int
    type: str
    option: str | None
    reward: float
    stock: dict[str, float]
    scores: dict[str, float]
    episode: Label = None
    full_nights: list[str] | None = None
    price: float | None = None
    offer: list[str] | None = None
    bid_price: float | None = None


class Allocator:
    """Decides requests as they arrive, as `run` would on the same requests and history.

    Bad input raises `InputError` and changes nothing. Threads may share an Allocator, which
    answers one at a time.

    Args:
        spec: A path, a dict or a `Spec`.
        policy: The policy's label, if the spec has several.
        traces: The number of traces K, or "inf". Default: the spec's largest.
        journal: A file in which each decision is recorded before it is returned. A new Allocator
            resumes from it. Default: `journal.jsonl` next to a spec that `rabbi import` wrote, and
            none for other specs. False uses none.
        instance: The instance, if the spec has several.
        scale: The scale k. Default: the spec's smallest.

    Example:
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 1, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["rabbi"],
        ... }
        >>> with Allocator(spec, traces="inf", journal="journal.jsonl") as allocator:
        ...     allocator.decide(0, "1").option, allocator.decide(7, "0", id="a").option
        ...     allocator.release("a")["stock"]
        (None, 'accept')
        {'0': 1}
    """

    def __init__(
        self,
        spec: SpecLike,
        policy: str | None = None,
        traces: float | str | None = None,
        journal: JournalChoice = None,
        *,
        instance: str | None = None,
        scale: int | None = None,
    ) -> None:
        spec = load_for_one_policy(spec)
        variant, setting, trace_count = pick_setting(spec, Selection(instance, scale, traces))
        path = journal_path(spec, variant, journal)
        back_end_class = _BACK_ENDS[type(setting)]
        back_end_class.check_spec(spec, variant, setting.problem, path)

        cell = pick_policy(spec, policy, variant, setting, trace_count)
        has_journal = path is not None and path.exists()
        check_suitable(spec, cell, only_warn=has_journal or spec.has_stored_policies)
        self._label = cell.entry.label
        self._policy = tuned_policy(spec, cell)

        self._back_end = back_end_class(spec, cell, self._policy)
        self._committed = _CommittedAnswers(self._back_end.key)
        #: Every record so far, from which the back end can be restored.
        self._records: list[Json] = []
        #: Whether a failure may have left the back end in a state that the records don't describe.
        self._needs_restoring = False
        self._lock = threading.RLock()
        self._journal = None if path is None else Journal(path)
        try:
            with self._policy_running():
                self._start()
        except BaseException:
            self.close()
            raise

    def decide(self, /, period: int | None = None, type: str | None = None, **keys: Any) -> Answer:
        """Answer a request. The keys are those of a line of `rabbi decide`."""
        if period is not None:
            keys["period"] = period
        if type is not None:
            keys["type"] = type
        with self._lock:
            command = self._back_end.read(keys)
            if command.kind is not Kind.REQUEST:
                raise InputError(f"a request can't have the key {command.kind.value!r}")
            return Answer(**self._answer(command))

    def release(self, id: str | int) -> Json:
        """Cancel a request and return its stock. Returns an answer with the new stock."""
        return self.answer({"release": id})

    def observe(self, id: str | int, outcome: Any, **keys: Any) -> Json:
        """Report the outcome of an offer or a probe. Returns the final answer.

        The outcome is True for a sale at the posted price, the name of the product that was bought,
        None for no sale, or the value that a probe revealed.
        """
        return self.answer({"observe": id, "outcome": outcome, **keys})

    def amend(self, id: str | int, /, **keys: Any) -> Json:
        """Change a booking on a calendar, if the policy accepts the new version.

        Returns the answer. Its `option` is None if the change was rejected, in which case the old
        booking is kept.
        """
        return self.answer({"amend": id, **keys})

    def show(self, id: str | int) -> Json:
        """Return what is known of a request. Its key `active` says whether it holds stock."""
        return self.answer({"show": id})

    def answer(self, line: Line) -> Json:
        """Return the answer to one input line of `rabbi decide`."""
        with self._lock:
            return self._answer(self._back_end.read(line))

    def close(self) -> None:
        """Close the journal and release its lock."""
        with self._lock:
            if self._journal is not None:
                self._journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _start(self) -> None:
        """Resume from the journal. One that is refused is left as it was."""
        if self._journal is None:
            self._back_end.start(None)
            return
        contents = self._back_end.continued(self._journal.contents)
        contents.replay(self._take_in)
        first_change = self._back_end.start(contents.path)
        self._journal.begin(contents)
        if first_change is not None:
            self._commit(first_change)

    def _take_in(self, record: Json) -> None:
        self._remember(record)
        self._back_end.restore(record)

    def _answer(self, command: Command[Any]) -> Json:
        with self._policy_running():
            if self._needs_restoring:
                self._restore()
            answer = self._known_answer(command)
            if answer is None:
                proposal = self._back_end.propose(command)
                if command.commit:
                    self._commit(proposal)
                answer = proposal.record["answer"]
        # The caller may change its answer, and a repeat must still get the first one.
        return deepcopy(answer)

    def _known_answer(self, command: Command[Any]) -> Json | None:
        """Return the answer to a line that needs no decision: a repeat, or a `show`."""
        id = command.id
        if id is None:
            return None
        status = self._back_end.status(id)
        if status is None:
            is_new_request = command.kind is Kind.REQUEST and command.details is not None
            if is_new_request:
                return None
            advice = self._back_end.id_advice
            raise InputError(f"{command.kind}: no request has the id {id!r}{advice}")

        # A newer export can bring a released booking back.
        release = None if status.active else self._committed.get(Kind.RELEASE, id)
        match command.kind:
            case Kind.SHOW:
                return {"show": id, "active": status.active} | status.details
            case Kind.RELEASE:
                return release
            case Kind.REQUEST:
                return self._repeated_request(command, id, status, released=release is not None)
            case Kind.OBSERVE:
                return self._repeated_outcome(command, id, released=release is not None)
            case Kind.AMEND:
                return None

    def _repeated_request(
        self, command: Command[Any], id: Id, status: Status, released: bool
    ) -> Json | None:
        """Return a request's first answer, unless that would promise stock that it no longer has.

        A row of the log has no first answer, so the back end is asked to describe it.
        """
        if released:
            raise InputError(f"id: {id!r} was released; to book again, use a new id")
        if status.outdated:
            raise InputError(f"id: {id!r} {status.outdated}, so its first answer no longer holds")
        if command.details is not None:
            difference = self._back_end.difference(command)
            if difference:
                raise InputError(f"id: {id!r} belongs to an earlier request{difference}")
        return self._committed.get(Kind.REQUEST, id)

    def _repeated_outcome(self, command: Command[Any], id: Id, released: bool) -> Json | None:
        """Return the answer to a request's outcome, if the same one has already been reported."""
        if released:
            raise InputError(f"observe: {id!r} was released, so it can't have an outcome")
        first = self._committed.get(Kind.OBSERVE, id)
        if first is None:
            return None
        difference = self._back_end.difference(command)
        if difference:
            raise InputError(f"observe: {id!r} already has {difference}")
        return first

    def _commit(self, proposal: Proposal) -> None:
        if proposal.apply is None:
            return
        self._needs_restoring = True
        proposal.apply()
        if self._journal is not None:
            self._journal.append(proposal.record)
        self._remember(proposal.record)
        self._needs_restoring = False

    def _remember(self, record: Json) -> None:
        self._records.append(record)
        if "answer" in record:
            self._committed.add(record["answer"])

    def _restore(self) -> None:
        """Put the back end in the state that the records describe, after a failure."""
        self._back_end.reset()
        for record in self._records:
            self._back_end.restore(record)
        self._needs_restoring = False

    @contextmanager
    def _policy_running(self) -> Iterator[None]:
        """Let the policy run, and note any failure other than bad input."""
        try:
            with self._policy.running():
                yield
        except InputError:
            raise
        except BaseException as error:
            self._needs_restoring = True
            if isinstance(error, EpisodeError):
                raise RunError(f"{self._label} failed: {error}") from None
            raise


class _CommittedAnswers:
    """Each id's latest answer of each kind, so that a line that is sent again isn't redone."""

    def __init__(self, key_of: Callable[[Id], str]) -> None:
        self._key_of = key_of
        self._answers: dict[tuple[Kind, str], Json] = {}

    def get(self, kind: Kind, id: Id) -> Json | None:
        return self._answers.get((kind, self._key_of(id)))

    def add(self, answer: Json) -> None:
        """Keep an answer that has an id. Raises InputError for a second request with that id."""
        kind = Kind.of(answer)
        id = answer[kind]
        if id is None:
            return
        key = self._key_of(id)
        if kind is Kind.REQUEST and (kind, key) in self._answers:
            raise InputError(f"the id {id!r} is decided a second time")
        if kind in (Kind.REQUEST, Kind.AMEND):
            # Either of these books anew, so an earlier release no longer applies.
            self._answers.pop((Kind.RELEASE, key), None)
        self._answers[kind, key] = answer
