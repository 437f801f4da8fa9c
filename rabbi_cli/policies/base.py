"""The interface that all policies implement, whether built in or written by a user."""

from abc import ABC, abstractmethod

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, Decision, Requests
from rabbi_cli.policies.context import PolicyContext


class Policy(ABC):
    """A policy that decides for a batch of episodes at once, built as `Class(context, **params)`.

    Episodes that have ended drop out of the batch, so store each episode's state under its
    `requests.batch_index`. The decisions in one episode must not depend on the other episodes.

    Args:
        context: What is known in advance: `problem`, `history`, `batch_size`, `rng(batch_index)`
            and `costs(requests)`.

    Example:
        >>> import numpy as np
        >>> from rabbi_cli import REJECT, check_policy
        >>> class Threshold(Policy):
        ...     def __init__(self, context, cut=5.0):
        ...         self.cut = cut
        ...
        ...     def decide(self, requests):
        ...         worthy = requests.feasible & (requests.rewards >= self.cut)
        ...         return np.where(worthy.any(axis=1), worthy.argmax(axis=1), REJECT)
        >>> check_policy(Threshold, cut=4)
    """

    #: Whether decisions depend on earlier ones only through the stock, which rules out drawing from
    #: `context.rng`. In live use, a stateless policy never has to be copied or to replay an
    #: episode.
    stateless = False
    #: Whether the requests may come with fewer than p columns, as long as all their options are
    #: there. One type with thousands of options then doesn't slow the requests of the others.
    ignores_padding = False

    def __init__(self, context: PolicyContext) -> None:
        self.context = context

    @abstractmethod
    def decide(self, requests: Requests) -> Actions | Decision:
        """Return the index of a feasible option, or REJECT, for each request.

        For a `choice` problem, return a Boolean mask [B, p] of the feasible products to offer.
        """

    def observe(self, requests: Requests, outcome: Outcome) -> None:  # noqa: B027
        """Record an outcome. In live use, it may differ from the decision or be a cancellation."""

    def add_types(self, context: PolicyContext) -> bool:
        """Switch to a problem that has gained types in live use, and return True if that worked.

        If this returns False, the policy is rebuilt and the episode is replayed.
        """
        return False

    @classmethod
    def skip_reason(cls, problem: Problem) -> str | None:
        """Return the reason why the policy doesn't support a problem, or None if it does."""
        return None


def observes(policy: Policy) -> bool:
    """Whether a policy has an `observe` of its own. If not, it needn't be told of any outcome."""
    return type(policy).observe is not Policy.observe


def decision_of(answer: Actions | Decision) -> Decision:
    """Return what a policy answered as a `Decision`, even if it gave only actions."""
    return answer if isinstance(answer, Decision) else Decision(answer)
