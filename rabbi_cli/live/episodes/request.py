"""A live request in an episode."""

from dataclasses import dataclass

from rabbi_cli.arrivals.source import Label
from rabbi_cli.model.problem import Option


@dataclass(frozen=True)
class EpisodeRequest:
    episode: Label
    period: int
    type: str
    reward: float | None = None  #: its own reward, if it has one
    option: Option | None = None  #: the option of its type, in case the type is new
    names_episode: bool = False  #: whether the line has the key `episode`
    earns_nothing: bool = False  #: whether it is rejected, whatever the policy decides
