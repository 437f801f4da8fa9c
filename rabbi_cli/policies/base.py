"""The one interface of a policy, built in or a user's."""

from abc import ABC, abstractmethod

from rabbi_cli.model.outcome import Outcome
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Actions, Decision, Requests
from rabbi_cli.policies.context import PolicyContext


class Policy(ABC):
    """Decides for a batch of episodes at once. It is built as `Class(context, **params)`.

    Episodes that have ended drop out of the batch, so keep an episode's state under its
    `requests.batch_index`. Its decisions must not depend on the other episodes.

    Args:
        context: What is known in advance: `problem`, `history`, `batch_size`, `rng(batch_index)`
            and `solve(stock, demand)`.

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
    #: `context.rng`. Live use then never has to copy the policy, or to replay an episode for it.
    stateless = False

    def __init__(self, context: PolicyContext) -> None:
        self.context = context

    @abstractmethod
    def decide(self, requests: Requests) -> Actions | Decision:
        """For each request, the index of a feasible option, or REJECT.

        For `choice`, a Boolean mask [B, p] of the feasible products to offer.
        """

    def observe(self, requests: Requests, outcome: Outcome) -> None:  # noqa: B027
        """Hear what was done, which in live use may not be what `decide` said, or was cancelled."""

    def add_types(self, context: PolicyContext) -> bool:
        """In live use, go on with a problem that has gained types, and return True.

        Otherwise the policy is built again, and the episode is replayed for it.
        """
        return False

    @classmethod
    def skip_reason(cls, problem: Problem) -> str | None:
        """Why the policy doesn't support a problem, if it doesn't."""
        return None


def decision_of(answer: Actions | Decision) -> Decision:
    return answer if isinstance(answer, Decision) else Decision(answer)
