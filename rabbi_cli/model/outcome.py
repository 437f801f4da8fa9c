"""What an action led to."""

from dataclasses import dataclass

from rabbi_cli.model.requests import Actions
from rabbi_cli.support.arrays import Bools, Floats, Ints, scatter


@dataclass(slots=True)
class Outcome:
    """The outcome for each of B requests.

    The outcome of a cancellation undoes an earlier outcome: its rewards and amounts are negative.
    """

    action: Actions
    served: Bools  #: [B] whether the request got what it asked for
    reward: Floats  #: [B]
    resource_index: Ints  #: [B, q]
    amounts: Floats  #: [B, q] what was taken from each of those resources
    resource_count: int
    revealed: Floats | None = None  #: [B] the value that a probe revealed, or NaN
    revealed_index: Ints | None = None  #: [B] which of its type's values that is
    sold: Ints | None = None  #: [B] the option that a customer bought from an offer, or REJECT
    cancelled: bool = False

    @property
    def uses(self) -> Floats:
        """[B, d] the amounts, with a column for every resource."""
        return scatter(self.resource_index, self.amounts, self.resource_count)
