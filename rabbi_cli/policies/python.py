"""Run a user's class, which decides one request at a time, as a policy for a batch."""

import inspect
import sys
import traceback
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, ValidationInfo, WithJsonSchema

from rabbi_cli.model.cell_size import CellSize
from rabbi_cli.model.problem import REJECT
from rabbi_cli.model.requests import Decision, Requests
from rabbi_cli.policies.base import (
    Cost,
    EpisodeError,
    Policy,
    PolicyContext,
    PolicySpec,
    common_skip_reason,
)
from rabbi_cli.policies.one_request import HistoryView, ProblemView, read_only
from rabbi_cli.relaxations.cost import static_seconds
from rabbi_cli.support.errors import SpecError
from rabbi_cli.support.fields import Name, Untyped, natural
from rabbi_cli.support.user_code import Code, Unavailable, find_code

_PACKAGE = str(Path(__file__).parents[1])


class UserPolicy(Policy):
    def __init__(self, context: PolicyContext, cls: type, params: Mapping[str, Any]) -> None:
        self.problem, self.deciders = context.problem, []
        if "highspy" in sys.modules:
            from rabbi_cli.solvers.highs import release_threads

            # Another user's policy may have run here before.
            release_threads()
        view = ProblemView(context.problem, context.solver)
        for episode in range(context.episodes):
            history, rng = HistoryView(context, episode), context.streams.generator(episode)
            try:
                self.deciders.append(cls(view.in_lane(episode), history, rng, **deepcopy(params)))
            except (Exception, SystemExit) as error:
                raise EpisodeError(episode, _users_traceback(error)) from None

    def decide(self, requests: Requests) -> Decision:
        choice, stock = np.full(len(requests), REJECT), read_only(requests.stock)
        rows = zip(
            requests.episode.tolist(), requests.period.tolist(), requests.type.tolist(), strict=True
        )
        for row, (episode, period, type) in enumerate(rows):
            try:
                answer = self.deciders[episode].decide(period, type, stock[row])
            except (Exception, SystemExit) as error:
                raise EpisodeError(episode, _users_traceback(error)) from None
            if answer is not None:
                choice[row] = self._checked(answer, episode, period, type)
        return Decision(choice)

    def _checked(self, answer: object, episode: int, period: int, type: int) -> int:
        options = int(self.problem.first_option[type + 1] - self.problem.first_option[type])
        integral = isinstance(answer, int | np.integer) and not isinstance(answer, bool)
        if integral and answer in range(options):
            return int(answer)  # type: ignore[call-overload]
        raise EpisodeError(
            episode,
            f"it answered {answer!r} to a request of type {self.problem.types[type]!r} in period "
            f"{period}; an answer is None or the index of one of the type's {options} option(s)",
        )


def _users_traceback(error: BaseException) -> str:
    """The traceback from the user's own first frame on."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename.startswith(_PACKAGE):
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, frames)).rstrip()


def _code(value: Any, info: ValidationInfo) -> Code:
    context = info.context or {}
    try:
        return _checked_code(value, context.get("folder", Path.cwd()))
    except ValueError as error:
        if context.get("one_policy"):
            return Unavailable(str(value), str(error))
        raise


def _checked_code(value: Any, folder: Path) -> Code:
    code = find_code(value, folder)
    try:
        cls = code.load()
    except SpecError as invalid:
        raise ValueError(invalid.cause) from None
    except (Exception, SystemExit) as error:
        raise ValueError(f"importing it failed:\n{_users_traceback(error)}") from None
    if not callable(getattr(cls, "decide", None)):
        raise ValueError(f"{code} has no method decide(period, type, stock)")
    return code


class PythonSpec(PolicySpec):
    """The user's own class, `file.py:Class` or `module:Class`, built with `params`."""

    kind: Literal["python"]
    code: Annotated[Code, PlainValidator(_code), WithJsonSchema({"type": "string"})] = Field(
        alias="class"
    )
    params: dict[Name, Untyped] = {}  # noqa: RUF012

    def start(self, context: PolicyContext) -> Policy:
        return UserPolicy(context, self.code.load(), self.params)

    def skip_reason(self, size: CellSize) -> str | None:
        return (
            self.code.cause
            if isinstance(self.code, Unavailable)
            else common_skip_reason(size.problem)
        )

    def cost(self, size: CellSize) -> Cost:
        return Cost(size.requests * (5e-5 + static_seconds(size.problem, size.solver)), 1e6)

    def given(self) -> dict[str, Any]:
        tuned = {key.removeprefix("params.") for key in self.tune}
        params = {key: value for key, value in self.params.items() if key not in tuned}
        return {"class": self.code} | ({"params": params} if params else {})

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """What is tuned here are the class's own parameters."""
        params = self.params | {k.removeprefix("params."): natural(v) for k, v in values.items()}
        try:
            if not isinstance(self.code, Unavailable):
                inspect.signature(self.code.load()).bind(None, None, None, **params)
        except TypeError as error:
            cause = f"{self.code} can't be built as Class(problem, history, rng, **params): {error}"
            raise SpecError(cause, "params") from None
        return self.model_copy(update={"params": params, "label": None, "tune": {}})

    def value_of(self, parameter: str) -> Any:
        return self.params[parameter.removeprefix("params.")]
