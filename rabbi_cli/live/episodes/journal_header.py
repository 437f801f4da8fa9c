"""Which journals episodes can continue: only those of the same spec, data and policy."""

from typing import Any

from rabbi_cli.arrivals.function import FunctionSpec
from rabbi_cli.experiment.instances import GenerateSpec
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.live.commands import Json
from rabbi_cli.live.journal import FORMAT, HEADER_START, Contents, content_hash
from rabbi_cli.live.migrations import without_params, without_stock_checks
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.support.fields import listed, untyped_value
from rabbi_cli.support.formatting import format_number

#: The keys of a spec, other than the policy, that affect a live decision.
_DECIDING_KEYS = ("problem", "arrivals", "history", "instances", "sweep", "import")
_ADVICE = (
    ". Go on as before or, once its episodes are over or the log has all of its sales, move the "
    "journal away"
)


def continued(stored: Contents, spec: Spec, cell: Cell, chosen: PolicySpec) -> Contents:
    """Return the journal as it will go on. Raises InputError if it can't."""
    header, found = _header(spec, cell, chosen), stored.header
    if not found:
        return stored._replace(header=header)
    if "calendar" in found:
        raise stored.error("the journal is for another spec, which is a calendar")
    for key in ("policy", "traces"):
        if without_params(found.get(key)) != without_params(header[key]):
            cause = f"the journal is for --{key} {found.get(key)!r}, not {header[key]!r}"
            raise stored.error(cause + _ADVICE)
    if found.get("spec") != header["spec"]:
        raise stored.error(
            "the journal is for another spec: the problem, its data, the seed or the policy's "
            f"parameters differ{_ADVICE}"
        )
    if found.get("code") not in (None, header["code"]):
        raise stored.error(
            f"the class or function of {header['policy']} has changed since the journal was "
            'started. If you changed it on purpose, set "code" in the journal\'s first line to '
            f'"{header["code"]}"'
        )
    if found["format"] < FORMAT:
        return stored._replace(records=without_stock_checks(stored.records))
    return stored


def _header(spec: Spec, cell: Cell, chosen: PolicySpec) -> Json:
    """Build the header from the spec's text and files, so that it is the same in every release."""
    position = list(cell.variant.entries).index(cell.entry.label)
    policy = listed(spec.document.get("policies"))[position]
    policy = {"kind": policy} if isinstance(policy, str) else dict(policy)
    if policy["kind"] == "agent":
        del policy["function"]
    parts = [
        *(_portable(spec.document.get(key)) for key in _DECIDING_KEYS),
        *_function_identities(cell.variant.experiment),
        _portable(policy),
        cell.setting.seed,
        sorted(spec.inputs.values()),
        cell.variant.instance if len(spec.variants) > 1 else None,
        cell.setting.scale,
    ]
    return HEADER_START | {
        "spec": content_hash(parts),
        "policy": cell.entry.full_label,
        "traces": format_number(cell.traces),
        "code": chosen.code_identity(),
    }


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
        return {
            str(key): _portable(value)
            for key, value in node.items()
            if not ("kind" in node and key in ("path", "class"))
            and not (node.get("kind") == "python" and key == "function")
        }
    if isinstance(node, list):
        return [_portable(item) for item in node]
    return float(value) if type(value := untyped_value(node)) is int else value
