"""The episodes that live requests have opened, within a budget for their policies' memory."""

from rabbi_cli.arrivals.source import Label
from rabbi_cli.live.episodes.episode import Episode
from rabbi_cli.live.episodes.imported import ImportedLog
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.simulation.episode_setting import EpisodeSetting

#: The memory budget for the policies of open episodes, and the overhead of each policy beyond its
#: own estimate. The least recently used policies are dropped, and rebuilt when they are needed.
_POLICIES_BYTES, _BASE_BYTES = 256 * 2**20, 2**20


class OpenEpisodes:
    def __init__(
        self,
        setting: EpisodeSetting,
        traces: float,
        policy: PolicySpec,
        imported: ImportedLog | None,
    ) -> None:
        self._setting, self._traces = setting, traces
        self._policy, self._imported = policy, imported
        self._episodes: dict[Label, Episode] = {}
        memory = policy.memory(setting.cell_size(policy.traces_used(traces)))
        self._max_policies = max(1, int(_POLICIES_BYTES / (_BASE_BYTES + sum(memory))))
        #: The episodes that may have a policy, with the least recently used first.
        self._with_policy: dict[Episode, None] = {}

    def get(self, label: Label, number: int | None = None) -> Episode:
        """Return the episode with this label, or a new one. An empty one isn't open until `add`."""
        if label in self._episodes:
            return self._episodes[label]
        number = self._number(label) if number is None else number
        episode = Episode(self._setting, number, self._policy, self._traces, self._imported)
        if episode.has_logged_sales:
            self.add(label, episode)
        return episode

    def add(self, label: Label, episode: Episode) -> None:
        self._episodes[label] = episode

    def make_room_for(self, episode: Episode) -> None:
        """Drop the least recently used policies if needed. Call this before using a policy."""
        self._with_policy.pop(episode, None)
        while len(self._with_policy) >= self._max_policies:
            oldest = next(iter(self._with_policy))
            del self._with_policy[oldest]
            oldest.drop_policy()
        self._with_policy[episode] = None

    def _number(self, label: Label) -> int:
        """An episode whose label doesn't give its number follows the log and all earlier labels."""
        source = self._setting.arrivals
        if self._imported is None:
            number = source.live_episode(label)
        else:
            number = self._imported.calendar.episode_of(str(label))
        if number is not None:
            return number
        later = [episode.number + 1 for name, episode in self._episodes.items() if name is not None]
        return max([len(source.labels), *later])
