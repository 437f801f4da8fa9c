"""The two forms of an action: one of a request's options, or a set of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from rabbi_cli.model.requests import REJECT, Actions, Requests, chosen
from rabbi_cli.support.arrays import Bools
from rabbi_cli.support.errors import EpisodeError, UnsupportedProblemError

#: One action in either form: the indices of its options. A rejection has none.
Options = tuple[int, ...]
#: The separator between the options in the name of a set.
NAME_JOINER = " + "


class ActionForm(ABC):
    """How a problem's actions are stored, checked, and converted to the options they include."""

    #: Whether an action may have several options.
    is_set: ClassVar[bool]

    @abstractmethod
    def mask(self, actions: Actions, width: int) -> Bools:
        """[B, p] which options each action includes."""

    @abstractmethod
    def of_mask(self, mask: Bools) -> Actions:
        """Return the actions that include the options in a mask [B, p]."""

    @abstractmethod
    def options(self, actions: Actions) -> list[Options]:
        """Return the options that each action includes."""

    @abstractmethod
    def allowed(self, requests: Requests, actions: Actions) -> Bools:
        """[B] whether all of each action's options are feasible."""

    @abstractmethod
    def checked(self, requests: Requests, given: Any) -> Actions:
        """Validate a user's actions. Raises EpisodeError if they have the wrong form."""

    @abstractmethod
    def agent_masks(self, feasible: Bools) -> NDArray[np.int8]:
        """A row of Gymnasium's `action_mask` for each request."""

    @abstractmethod
    def of_agent(self, action: Any, feasible: Bools) -> Bools:
        """[p] the feasible options in an agent's action. Raises ValueError if it is invalid."""

    def rejections(self, requests: Requests) -> Actions:
        """Return the actions that reject all of these requests."""
        return self.of_mask(np.zeros_like(requests.feasible))

    def of_options(self, options: Options, width: int) -> Actions:
        """Convert one action's options to a batch of one action."""
        mask = np.zeros((1, width), bool)
        mask[0, options] = True
        return self.of_mask(mask)


class OneOption(ActionForm):
    """Actions are option indices [B], or REJECT. For an agent, 0 rejects and i + 1 is option i."""

    is_set = False

    def mask(self, actions: Actions, width: int) -> Bools:
        return actions[..., None] == np.arange(width)

    def of_mask(self, mask: Bools) -> Actions:
        return np.where(mask.any(axis=1), mask.argmax(axis=1), REJECT)

    def options(self, actions: Actions) -> list[Options]:
        return [() if action == REJECT else (action,) for action in actions.tolist()]

    def allowed(self, requests: Requests, actions: Actions) -> Bools:
        return chosen(requests.feasible, actions) | (actions == REJECT)

    def checked(self, requests: Requests, given: Any) -> Actions:
        size, width = requests.feasible.shape
        answer = as_array(given)
        if answer.shape != (size,) or answer.dtype.kind not in "iu":
            raise _wrong_form(f"{size} integer(s), one for each request", given)
        if answer.min() < REJECT or answer.max() >= width:
            is_out_of_range = (answer < REJECT) | (answer >= width)
            row = int(is_out_of_range.argmax())
            raise EpisodeError(
                int(requests.batch_index[row]),
                f"it answered {answer[row]} in period {requests.period[row]}; an action is REJECT "
                f"or an option's index, from 0 to {width - 1}",
            )
        return answer.astype(np.int64)

    def agent_masks(self, feasible: Bools) -> NDArray[np.int8]:
        return np.column_stack([np.ones(len(feasible), np.int8), feasible])

    def of_agent(self, action: Any, feasible: Bools) -> Bools:
        array = as_array(action)
        number = array.item() if array.ndim == 0 else None
        if not isinstance(number, int) or not 0 <= number <= len(feasible):
            raise ValueError(f"an action is an integer from 0 to {len(feasible)}, not {action!r}")
        return feasible & (np.arange(len(feasible)) == number - 1)


class OptionSet(ActionForm):
    """Actions are Boolean masks [B, p]. An agent gives a 0 or a 1 for each option."""

    is_set = True

    def mask(self, actions: Actions, width: int) -> Bools:
        return actions

    def of_mask(self, mask: Bools) -> Actions:
        return mask

    def options(self, actions: Actions) -> list[Options]:
        return [tuple(np.flatnonzero(row).tolist()) for row in actions]

    def allowed(self, requests: Requests, actions: Actions) -> Bools:
        return np.asarray((actions <= requests.feasible).all(axis=1))

    def checked(self, requests: Requests, given: Any) -> Actions:
        shape = requests.feasible.shape
        answer = as_array(given)
        wanted = f"a Boolean mask of shape {shape}, with the products to offer to each request"
        if answer.shape == shape[:1] and answer.dtype.kind in "iu":
            # The class chooses one option, as every other kind of problem asks.
            raise UnsupportedProblemError(str(_wrong_form(wanted, given)))
        if answer.shape != shape or not _is_mask(answer):
            raise _wrong_form(wanted, given)
        return answer.astype(bool)

    def agent_masks(self, feasible: Bools) -> NDArray[np.int8]:
        return feasible.astype(np.int8)

    def of_agent(self, action: Any, feasible: Bools) -> Bools:
        mask = as_array(action)
        if mask.shape != feasible.shape or not _is_mask(mask):
            wanted = f"a 0 or a 1 for each of the {len(feasible)} product(s)"
            raise ValueError(f"an action is {wanted}, not {action!r}")
        return feasible & mask.astype(bool)


ONE_OPTION = OneOption()
OPTION_SET = OptionSet()


def action_name(names: Sequence[str], options: Options) -> str | None:
    """Name an action, given the names of its type's options. Returns None for a rejection."""
    return NAME_JOINER.join(names[option] for option in options) or None


def as_array(value: Any) -> NDArray[Any]:
    """Convert what a user's code returned. Ragged rows give an array that fails later checks."""
    try:
        return np.asarray(value)
    except ValueError:
        return np.asarray(None)


def _wrong_form(wanted: str, given: Any) -> EpisodeError:
    array = as_array(given)
    found = "None" if given is None else f"{array.dtype} of shape {array.shape}"
    return EpisodeError(None, f"decide must return {wanted}, but returned {found}")


def _is_mask(array: NDArray[Any]) -> bool:
    """Whether an array holds Booleans, or only the numbers 0 and 1."""
    if array.dtype.kind == "b":
        return True
    return array.dtype.kind in "iuf" and bool(((array == 0) | (array == 1)).all())
