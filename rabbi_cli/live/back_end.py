"""What the `Allocator` needs from a kind of problem: from episodes, or from a calendar."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from rabbi_cli.live.commands import Command, Details, Id, Json, Line
from rabbi_cli.live.journal import Contents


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


class BackEnd(Protocol[Details]):
    """Reads lines, and keeps the stock and the policy.

    Its state follows from the spec and the records. It doesn't see a line that repeats an answered
    one, or that names an unknown request, and it never writes to the journal.
    """

    #: Added to the error for an unknown id.
    id_advice: str

    def read(self, line: Line) -> Command[Details]:
        """Parse a line. Raises InputError if it is invalid, or not for this kind of problem."""

    def key(self, id: Id) -> str:
        """Return a text that is the same for all the ways to write an id."""

    def status(self, id: Id) -> Status | None:
        """Return None if no request has the id."""

    def difference(self, command: Command[Details]) -> str | None:
        """Say how a request or an outcome differs from the first one with its id, if it does."""

    def propose(self, command: Command[Details]) -> Proposal:
        """Work out the answer. InputError leaves the state as it was, and other errors may not."""

    def continued(self, stored: Contents) -> Contents:
        """Return a journal as it will go on: new, unchanged or migrated. Raises InputError."""

    def reset(self) -> None:
        """Forget all records."""

    def restore(self, record: Json) -> None:
        """Take in a stored record. Raises InputError if it contradicts the earlier ones."""

    def start(self, journal: Path | None) -> Proposal | None:
        """Check the restored state, and warn of what is odd. May return a record to be stored."""
