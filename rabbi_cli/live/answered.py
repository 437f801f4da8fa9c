"""The answers that were committed, by id."""

from collections.abc import Callable

from rabbi_cli.live.commands import Id, Json, Kind
from rabbi_cli.support.errors import InputError


class Answered:
    """Each id's latest answer of each kind, so that a line that is sent again isn't redone."""

    def __init__(self, key: Callable[[Id], str]) -> None:
        self._key = key
        self._answers: dict[tuple[Kind, str], Json] = {}

    def get(self, kind: Kind, id: Id) -> Json | None:
        return self._answers.get((kind, self._key(id)))

    def add(self, answer: Json) -> None:
        """Raises InputError for a second request with the same id."""
        kind = Kind.of(answer)
        if answer[kind] is None:
            return
        key = self._key(answer[kind])
        if kind is Kind.REQUEST and (kind, key) in self._answers:
            raise InputError(f"the id {answer[kind]!r} is decided a second time")
        if kind in (Kind.REQUEST, Kind.AMEND):
            # Either of these books anew, so an earlier release no longer applies.
            self._answers.pop((Kind.RELEASE, key), None)
        self._answers[kind, key] = answer
