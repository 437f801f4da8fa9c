"""Set a dotted key of a spec, as `--set` and the points of a sweep do."""

from collections.abc import Sequence
from typing import Any

from rabbi_cli.experiment.document import ListNode, Location, MappingNode
from rabbi_cli.experiment.sweep import column_value
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.fields import UnquotedText, is_null, listed, untyped_value
from rabbi_cli.support.formatting import format_value


def edited(root: MappingNode, key: str, value: Any, location: Location) -> MappingNode:
    """Return a copy of the spec with a dotted key set.

    The key can name a policy by its index, label or kind.
    """
    if (found := policy_key(root, key)) and not isinstance(root["policies"], ListNode):
        policies, root = (
            _list_of_one(root["policies"], root.locations["policies"]),
            MappingNode(root),
        )
        root["policies"], key = policies, f"policies.0.{found[1]}".rstrip(".")
    return _edited(root, key, value, location)


def policy_key(root: MappingNode, key: str) -> tuple[int, str] | None:
    """Return the index of the policy that a dotted key refers to, and the rest of the key."""
    policies, rest = root.get("policies"), key.removeprefix("policies.")
    if rest == key or is_null(policies):
        return None
    try:
        return _entry(listed(policies), rest)
    except SpecError:
        return None if isinstance(policies, list) else (0, rest)


def _edited(node: Any, key: str, value: Any, location: Location) -> Any:
    at: Any
    if isinstance(node, ListNode):
        node, (at, rest) = ListNode(node), _entry(node, key)
        child, known_location = node[at], node.locations[at]
    else:
        node = (
            MappingNode(node) if isinstance(node, MappingNode) else _as_mapping(node, key, location)
        )
        # A key in the document may itself contain dots, as the keys of a sweep do.
        heads = [known for known in node if _has_prefix(key, known)]
        at = max(heads, key=len, default=UnquotedText(key.partition(".")[0]))
        child, known_location, rest = (
            node.get(at),
            node.locations.get(at, location),
            key[len(at) + 1 :],
        )
    if rest:
        node.put(at, _edited(child, rest, value, location), known_location)
    else:
        node.put(at, value, location)
    return node


def _has_prefix(key: str, head: object) -> bool:
    return f"{key}.".startswith(f"{head}.")


def _list_of_one(value: Any, location: Location) -> ListNode:
    items = ListNode()
    items.put(0, value, location)
    return items


def _as_mapping(node: Any, key: str, location: Location) -> MappingNode:
    block = MappingNode()
    if isinstance(node, str) and isinstance(untyped_value(node), str):
        block.put("kind", node, location)
    elif not is_null(node):
        raise SpecError(f"{format_value(untyped_value(node))} has no key {key!r}")
    return block


def _entry(items: list[Any], key: str) -> tuple[int, str]:
    """Return the index of the entry that a dotted key starts with, and the rest of the key."""
    head, _, rest = key.partition(".")
    if head.isdecimal() and int(head) < len(items):
        return int(head), rest
    entries = [item if isinstance(item, dict) else {"kind": item} for item in items]
    kinds = [entry.get("kind") for entry in entries]
    labels = [entry.get("label") or entry.get("kind") for entry in entries]
    # Without parameters, a policy's kind is its whole label.
    bare = [entry["kind"] if entry.keys() == {"kind"} else None for entry in entries]
    for names in (labels, kinds, bare):
        heads = [name for name in names if isinstance(name, str) and _has_prefix(key, name)]
        if heads and names.count(name := max(heads, key=len)) == 1:
            return names.index(name), key[len(name) + 1 :]
    found = "matches several entries" if head in kinds else "matches no entry"
    raise SpecError(f"{head!r} {found} in a list of {len(items)}; give an index, counting from 0")


def with_settings(root: MappingNode, settings: Sequence[str]) -> MappingNode:
    """Apply `--set KEY=VALUE`. Setting an axis of the sweep narrows the sweep to that value."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        location = f"--set {setting}"
        if not equals or not all(key.split(".")):
            raise InputError(f"{location}: expected KEY=VALUE, with a dotted key")
        value = parse_yaml(text, location)
        sweep: Any = root.get("sweep")
        try:
            if (axis := _axis_of(root, key)) is not None:
                root = edited(
                    root, f"sweep.{axis}", _narrowed(sweep[axis], value, location), location
                )
            elif key.startswith("sweep.") and not _names_an_axis(sweep, key[6:]):
                sweep = MappingNode(sweep if isinstance(sweep, MappingNode) else None)
                sweep.put(key[6:], value, location)
                root = edited(root, "sweep", sweep, root.locations.get("sweep", location))
            else:
                root = edited(root, key, value, location)
        except SpecError as invalid:
            raise InputError(f"{location}: {invalid.cause}") from None
    return root


def _axis_of(root: MappingNode, key: str) -> str | None:
    """Return the sweep axis that a key refers to, even if the two name a policy differently."""
    if not isinstance(sweep := root.get("sweep"), MappingNode):
        return None
    if key in sweep or (parameter := policy_key(root, key)) is None:
        return key if key in sweep else None
    return next((axis for axis in sweep if policy_key(root, axis) == parameter), None)


def _names_an_axis(sweep: Any, key: str) -> bool:
    return isinstance(sweep, MappingNode) and any(_has_prefix(key, axis) for axis in sweep)


def _narrowed(axis: Any, value: Any, location: Location) -> MappingNode | ListNode:
    if not isinstance(axis, MappingNode):
        return _list_of_one(value, location)
    block = MappingNode()
    for name in axis:
        if column_value(UnquotedText(name)) == column_value(UnquotedText(value)):
            block.put(name, axis[name], axis.locations[name])
    if not block:
        raise SpecError(unknown("value", value, axis))
    return block
