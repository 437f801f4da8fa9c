"""Actions by name, as lines and answers give them."""

from typing import Any

import numpy as np

from rabbi_cli.live.commands import Json, Recorded
from rabbi_cli.model.actions import NAME_JOINER, Options
from rabbi_cli.model.probing import PROBE
from rabbi_cli.model.problem import Problem
from rabbi_cli.model.requests import Requests
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.formatting import value_text


def options_named(problem: Problem, type: int, given: Any) -> Options:
    """Return the action for a name or, if actions are sets of options, for a list of names."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if given is None or given == "reject":
        return ()
    names, options = problem.option_names_of(type), set()
    if (is_set := problem.dynamics.action_form.is_set) and isinstance(given, str):
        given = [given] if given in names else given.split(NAME_JOINER)
    is_list = is_set and isinstance(given, list | tuple)
    for option in given if is_list else [given]:
        if (name := str(option) if str(option) in names else value_text(option)) not in names:
            raise InputError(unknown("option", option, names))
        options.add(names.index(name))
    return tuple(sorted(options))


def action_in(answer: Json) -> Any:
    """Return the name of an answer's action, or the list of names if it is an offer."""
    return answer.get("offer", answer["option"])


def recorded_options(problem: Problem, requests: Requests, recorded: Recorded) -> Options:
    """Return a decision that was made elsewhere.

    It really happened, so it needn't fit. An offer or a probe must, since its outcome is to come.
    """
    options = options_named(problem, int(requests.type[0]), recorded.option)
    if problem.dynamics.awaits_response(options) and not requests.feasible[0, options].all():
        probed_before = requests.revealed is not None and options == (PROBE,)
        why = "the request has already been probed" if probed_before else "it doesn't fit the stock"
        raise InputError(f"option: it can't be recorded, since {why}")
    return options
