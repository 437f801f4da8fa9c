"""A journal's first line, which identifies the spec and the policy that it belongs to."""

import hashlib
import json
from typing import Any

from rabbi_cli.arrivals.function import FunctionSpec
from rabbi_cli.experiment.calendar import CalendarSpec
from rabbi_cli.experiment.generate import GenerateSpec
from rabbi_cli.experiment.load import Spec
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.live.migrations import without_params
from rabbi_cli.policies.spec import PolicySpec
from rabbi_cli.runner.grid import Cell
from rabbi_cli.support.fields import listed, untyped_value
from rabbi_cli.support.formatting import format_number

FORMAT = 3
#: The keys of a spec, other than the policy, that affect a live decision.
_DECIDING_KEYS = ("problem", "arrivals", "history", "instances", "sweep", "import")


def journal_header(spec: Spec, cell: Cell, chosen: PolicySpec) -> dict[str, Any]:
    """Build the header from the spec's text and files, so that it is the same in every release."""
    entry = spec.document.get("policies")
    policy = listed(entry)[list(cell.variant.entries).index(cell.entry.label)]
    policy = {"kind": policy} if isinstance(policy, str) else dict(policy)
    if policy["kind"] == "agent":
        del policy["function"]
    parts, calendar = [_portable(policy), cell.setting.seed], {}
    if cell.setting.problem.calendar is None:
        deciding = [_portable(spec.document.get(key)) for key in _DECIDING_KEYS]
        deciding += _function_identities(cell.variant.experiment)
        instance = cell.variant.instance if len(spec.variants) > 1 else None
        parts = [*deciding, *parts, sorted(spec.inputs.values()), instance, cell.setting.scale]
    else:
        calendar = calendar_header(spec, cell.variant)
    return {
        "rabbi_journal": True,
        "format": FORMAT,
        "spec": _hash(parts),
        "policy": cell.entry.full_label,
        "traces": format_number(cell.traces),
        "code": chosen.code_identity(),
    } | calendar


def _function_identities(experiment: Experiment) -> list[Any]:
    """The identities and parameters of the user's functions that generate instances or requests."""
    blocks = (experiment.generate, experiment.arrivals, experiment.history)
    return [
        [block.function.identity(), _portable(block.params)]
        for block in blocks
        if isinstance(block, GenerateSpec | FunctionSpec)
    ]


def calendar_header(spec: Spec, variant: Variant) -> dict[str, Any]:
    """Return the header fields for a calendar.

    The log's hash is included only if its rows have no ids. With ids, a newer export can be joined
    with the journal.
    """
    problem, log = variant.experiment.problem, variant.settings[1].bookings
    assert isinstance(problem, CalendarSpec)
    calendar = log.calendar
    stock = [problem.capacity, sorted(calendar.upgrades), calendar.overbooking_cost]
    return {
        "calendar": _hash([calendar.period, *stock]),
        "log": None if has_ids(variant) else export_hash(spec),
    }


def export_hash(spec: Spec) -> str:
    return _hash(sorted(spec.inputs.values()))


def has_ids(variant: Variant) -> bool:
    """Whether a calendar's log has real ids, rather than line numbers used as ids."""
    if (flags := variant.experiment.import_flags) is not None:
        return flags.id is not None
    rows = variant.settings[1].bookings.rows
    return rows.texts("id") != list(map(str, rows.lines.tolist()))


def _hash(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()


def mismatch(found: dict[str, Any], header: dict[str, Any]) -> str | None:
    """Why a journal with the header `found` can't be used, if it can't.

    A `header` without a policy comes from a read-only command, which accepts any policy's journal.
    """
    if found.get("format") not in range(1, FORMAT + 1):
        return f"format {found.get('format')} needs a newer rabbi"
    if found.get("calendar") != header.get("calendar"):
        return (
            "the journal is for another spec: the capacities, period, upgrades or costs differ. "
            "After such a change, import a fresh export and start a new journal"
        )
    if found.get("log") != header.get("log"):
        return (
            "the journal is for another log. It can continue with a newer export only if both "
            "exports were imported with --id; otherwise start a new journal"
        )
    if "policy" not in header:
        return None
    for key in ("policy", "traces"):
        if without_params(found.get(key)) != without_params(header[key]):
            return f"the journal is for --{key} {found.get(key)!r}, not {header[key]!r}"
    if found.get("spec") != header["spec"]:
        return (
            "the journal is for another spec: the problem, its data, the seed or the policy's "
            "parameters differ"
        )
    if found.get("code") not in (None, header["code"]):
        return (
            f"the class or function of {header['policy']} has changed since the journal was "
            'started. If you changed it on purpose, set "code" in the journal\'s first line to '
            f'"{header["code"]}"'
        )
    return None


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
