"""What a journal of episodes stores: a header that identifies the spec, and the requests.

The record of a release or an outcome has only its answer.
"""

from typing import Any

from rabbi_cli.arrivals.function import FunctionSpec
from rabbi_cli.experiment.instances import GenerateSpec
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.live.commands import Json
from rabbi_cli.live.episodes.lines import EpisodeRequest
from rabbi_cli.live.episodes.migrations import (
    as_first_imported,
    upgraded_header,
    with_old_stock_marked,
    without_params,
)
from rabbi_cli.live.journal import HEADER_START, JournalContents, content_hash
from rabbi_cli.model.problem import Option
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import listed, untyped_value
from rabbi_cli.support.formatting import format_number

#: The keys of a spec, other than the policy, that affect a live decision.
_DECIDING_KEYS = ("problem", "arrivals", "history", "instances", "sweep", "import")
_ADVICE = (
    ". Go on as before or, once its episodes are over or the log has all of its sales, move the "
    "journal away"
)


def request_record(
    request: EpisodeRequest, episode_number: int, answer: Json, new_type: Option | None
) -> Json:
    """Return a request's record. The first request of a new type also stores the type's option."""
    record: Json = {
        "episode": request.episode,
        "index": episode_number,
        "request": {"period": request.period, "reward": request.reward},
        "answer": answer,
    }
    if new_type is not None:
        record["new_type"] = {
            "reward": new_type.reward,
            "uses": [[resource, amount] for resource, amount in new_type.uses.items()],
            "duration": new_type.duration,
        }
    return record


def read_request(record: Json, horizon: int) -> EpisodeRequest:
    """Return a record's request, in the period in which it was decided."""
    answer = record["answer"]
    period = int(answer["period"])
    reward = record["request"]["reward"]
    if not 0 <= period < horizon:
        raise InputError(f"the horizon has no period {period}")
    option = None
    new_type = record.get("new_type")
    if new_type:
        option = Option("accept", new_type["reward"], dict(new_type["uses"]), new_type["duration"])
    return EpisodeRequest(record["episode"], period, answer["type"], reward, option)


def continued(
    stored: JournalContents, spec: Spec, cell: Cell, policy: PolicySpec
) -> JournalContents:
    """Return a journal as it will go on.

    Raises InputError unless it is for the same spec, data and policy.
    """
    header = _header(spec, cell, policy)
    if not stored.header:
        return stored._replace(header=header)
    if "calendar" in stored.header:
        raise stored.error("the journal is for another spec, which is a calendar")
    found = upgraded_header(stored.header, header)
    for key in ("policy", "traces"):
        if without_params(found.get(key)) != without_params(header[key]):
            cause = f"the journal is for --{key} {found.get(key)!r}, not {header[key]!r}"
            raise stored.error(cause + _ADVICE)
    first_header = _header(as_first_imported(spec), cell, policy)
    if found.get("spec") not in (header["spec"], first_header["spec"]):
        raise stored.error(
            "the journal is for another spec: the problem, its data, the seed or the policy's "
            f"parameters differ{_ADVICE}"
        )
    if found["code"] != header["code"]:
        raise stored.error(
            f"the class or function of {header['policy']} has changed since the journal was "
            'started. If you changed it on purpose, set "code" in the journal\'s first line to '
            f'"{header["code"]}"'
        )
    return with_old_stock_marked(stored, header)


def _header(spec: Spec, cell: Cell, policy: PolicySpec) -> Json:
    """Build the header from the spec's text and files, so that it is the same in every release."""
    instance = cell.variant.instance if len(spec.variants) > 1 else None
    parts = [
        *(_portable(spec.document.get(key)) for key in _DECIDING_KEYS),
        *_function_identities(cell.variant.experiment),
        _portable(_policy_block(spec, cell)),
        cell.setting.seed,
        sorted(spec.inputs.values()),
        instance,
        cell.setting.scale,
    ]
    return HEADER_START | {
        "spec": content_hash(parts),
        "policy": cell.entry.full_label,
        "traces": format_number(cell.traces),
        "code": policy.code_identity(),
    }


def _policy_block(spec: Spec, cell: Cell) -> Json:
    """Return the policy as the spec writes it. An agent's function is identified by its code."""
    position = list(cell.variant.entries).index(cell.entry.label)
    written = listed(spec.document.get("policies"))[position]
    block = {"kind": written} if isinstance(written, str) else dict(written)
    if block["kind"] == "agent":
        del block["function"]
    return block


def _function_identities(experiment: Experiment) -> list[Any]:
    """The identities and parameters of the user's functions that generate instances or requests."""
    blocks = (experiment.generate, experiment.arrivals, experiment.history)
    return [
        [block.function.identity(), _portable(block.params)]
        for block in blocks
        if isinstance(block, GenerateSpec | FunctionSpec)
    ]


def _portable(node: Any) -> Any:
    """Remove file paths, since files may move, and normalise how numbers are written."""
    if isinstance(node, dict):
        kept = [key for key in node if not _names_a_file(node, key)]
        return {str(key): _portable(node[key]) for key in kept}
    if isinstance(node, list):
        return [_portable(item) for item in node]
    value = untyped_value(node)
    return float(value) if type(value) is int else value


def _names_a_file(block: dict[Any, Any], key: Any) -> bool:
    if key == "function":
        return block.get("kind") == "python"
    return "kind" in block and key in ("path", "class")
