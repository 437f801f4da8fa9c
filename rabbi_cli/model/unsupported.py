"""The error of a user's policy that wasn't written for the problem that it is given."""

from rabbi_cli.support.errors import EpisodeError


class UnsupportedProblemError(EpisodeError, ValueError):
    """A class asks for an LP, or gives a form of action, that this kind of problem doesn't have.

    It stops a run like any failure. `check_policy` leaves the problem out.
    """

    def __init__(self, cause: str) -> None:
        super().__init__(None, cause)
