"""Which episodes a spec has: those that are reported, those for tuning, and their labels."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.formatting import counted


class Episodes(ABC):
    """The episodes of an arrival model, a log or a calendar. They are numbered by integers."""

    #: Whether the requests are a record of real ones.
    is_log: ClassVar[bool] = False
    #: Whether all the reported requests form one episode, so that there are none to choose among.
    is_one_episode: ClassVar[bool] = False

    @abstractmethod
    def reported_episodes(self, limit: int | None) -> range:
        """Return the episodes that a run reports. `limit` is the spec's `episodes`."""

    @abstractmethod
    def tuning_episodes(self, first: int) -> range:
        """Return the tuning episodes, which are never reported. In a log they start at `first`."""

    def first_with_traces(self, traces: float) -> int:
        """Return the first episode that has this many traces."""
        return 0

    # Their names.

    @abstractmethod
    def label(self, episode: int) -> int | str:
        """Return an episode's name, as users see it."""

    @abstractmethod
    def find(self, label: str, reported: range) -> int:
        """Return the episode with the label that a user gave. Raise InputError if there is none."""

    def row_labels(self, episodes: range) -> Sequence[int | str]:
        """Return the labels of the rows of episodes.csv."""
        return list(map(self.label, episodes))

    def describe(self, episodes: range) -> str:
        """Describe the episodes in a phrase such as `20 episodes`."""
        return counted(len(episodes), "episode")

    # What a log may lack.

    def check_traces(self, traces: float) -> None:
        """Raise a SpecError if these episodes can't be played with this K."""
        if self.is_log and traces == 0:
            raise SpecError(
                "0 is only for arrival models; a log or a calendar is its own history, so give 1 "
                "or more"
            )

    def check_unlimited(self) -> None:
        """Raise a SpecError unless a run can draw as many episodes as it needs."""
        if self.is_log:
            raise SpecError(
                "this key is only for arrival models; a log or a calendar has no more episodes to "
                "draw, so remove it"
            )

    def check_warmup(self, traces: float, first: int) -> None:  # noqa: B027
        """Raise a SpecError if no episode is reported, or one before `first` is."""

    def missing_traces(self) -> str | None:
        """Return the reason why no episode has a trace, or None if some episode has one."""
        return None

    def missing_tuning(self, first: int) -> SpecError:
        """Explain why there are no tuning episodes. The cause completes "POLICY is tuned on"."""
        cause = (
            "the warm-up episodes that have all their traces, but there are none; set a longer "
            f"`warmup`, above {first}"
        )
        return SpecError(cause, "warmup")

    def warnings(self, compared_with: Sequence["Episodes"]) -> list[str]:
        """Return what may mislead in the results, if they are set beside those of others."""
        return []
