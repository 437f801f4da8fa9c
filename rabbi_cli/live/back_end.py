"""What the `Allocator` needs from a setting: from episodes, or from a calendar."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NamedTuple

from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.commands import Command, Details, Id, Json, Line
from rabbi_cli.live.journal import JournalContents
from rabbi_cli.model.problem import Problem
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell


class Proposal(NamedTuple):
    """An answer that has changed nothing yet."""

    #: What the journal would store. The answer is under the key `answer`.
    record: Json
    #: Makes the change. None if there is nothing to change or to store.
    apply: Callable[[], None] | None


class Status(NamedTuple):
    """What is known of a request now."""

    active: bool  #: whether it holds stock
    details: Json  #: the other keys of the answer to `show`
    #: Why its first answer no longer holds, if that is for another reason than a release.
    outdated: str | None = None


class BackEnd(ABC, Generic[Details]):
    """Reads lines, and keeps the stock and the policy.

    Its state follows from the spec and the records. It is never asked to decide a line that repeats
    an answered one, or that names an unknown request, and it never writes to the journal.
    """

    #: Added to the error for an unknown id.
    id_advice = ""

    # Starting, and starting again after a failure.

    @staticmethod
    @abstractmethod
    def check_spec(spec: Spec, variant: Variant, problem: Problem, journal: Path | None) -> None:
        """Raise InputError if the spec can't be decided live, whichever policy is chosen."""

    def __init__(self, spec: Spec, cell: Cell, policy: PolicySpec) -> None:
        self._spec = spec
        self._cell = cell
        self._policy_spec = policy

    @abstractmethod
    def continued(self, stored: JournalContents) -> JournalContents:
        """Return a journal as it will go on: new, unchanged or migrated. Raises InputError."""

    @abstractmethod
    def reset(self) -> None:
        """Forget all records."""

    @abstractmethod
    def restore(self, record: Json) -> None:
        """Take in a stored record. Raises InputError if it contradicts the earlier ones."""

    def start(self, journal: Path | None) -> Proposal | None:
        """Check the restored state, and warn of what is odd. May return a record to be stored."""
        return None

    # Answering a line.

    @abstractmethod
    def read(self, line: Line) -> Command[Details]:
        """Parse a line. Raises InputError if it is invalid, or not for this kind of problem."""

    @abstractmethod
    def key(self, id: Id) -> str:
        """Return a text that is the same for all the ways to write an id."""

    @abstractmethod
    def status(self, id: Id) -> Status | None:
        """Return what is known of a request, or None if no request has the id."""

    @abstractmethod
    def difference(self, command: Command[Details]) -> str | None:
        """Say how a request or an outcome differs from the first one with its id, if it does."""

    @abstractmethod
    def propose(self, command: Command[Details]) -> Proposal:
        """Work out the answer. InputError leaves the state as it was, and other errors may not."""
