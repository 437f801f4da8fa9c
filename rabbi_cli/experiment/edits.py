"""Set a dotted key of a spec, as `--set` and the points of a sweep do."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from rabbi_cli.experiment.document import ListNode, Location, MappingNode
from rabbi_cli.experiment.sweep import column_value
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.support.errors import InputError, SpecError, unknown
from rabbi_cli.support.fields import UnquotedText, is_null, listed, untyped_value
from rabbi_cli.support.formatting import format_value


class EntryKey(NamedTuple):
    """A dotted key into a list: the index of the entry that it names, and the key within that."""

    position: int
    rest: str


def edited(root: MappingNode, key: str, value: Any, location: Location) -> MappingNode:
    """Return a copy of the spec with a dotted key set.

    The key can name a policy by its index, label or kind.
    """
    in_policy = policy_key(root, key)
    if in_policy is not None and not isinstance(root["policies"], ListNode):
        # A single policy needn't be written as a list.
        root = MappingNode(root)
        root["policies"] = _list_of_one(root["policies"], root.locations["policies"])
        key = f"policies.0.{in_policy.rest}".rstrip(".")
    return _edited(root, key, value, location)


def policy_key(root: MappingNode, key: str) -> EntryKey | None:
    """Return the policy that a dotted key refers to, or None if it refers to none."""
    policies = root.get("policies")
    if not key.startswith("policies.") or is_null(policies):
        return None
    rest = key.removeprefix("policies.")
    try:
        return _entry(listed(policies), rest)
    except SpecError:
        # If a single policy isn't written as a list, a key needn't name it.
        return None if isinstance(policies, list) else EntryKey(0, rest)


def _edited(node: Any, key: str, value: Any, location: Location) -> Any:
    """Return a copy of a node with a dotted key set. Everything else in it is shared."""
    head: Any
    if isinstance(node, ListNode):
        node = ListNode(node)
        head, rest = _entry(node, key)
        child = node[head]
        child_location = node.locations[head]
    else:
        node = _as_mapping(node, key, location)
        # A key in the document may itself contain dots, as the keys of a sweep do.
        head = _longest_prefix(key, node)
        if head is None:
            head = UnquotedText(key.partition(".")[0])
        rest = key[len(head) + 1 :]
        child = node.get(head)
        child_location = node.locations.get(head, location)
    if rest:
        node.put(head, _edited(child, rest, value, location), child_location)
    else:
        node.put(head, value, location)
    return node


def _longest_prefix(key: str, names: Iterable[Any]) -> str | None:
    """Return the longest of the names that a dotted key starts with, up to a dot or its end."""
    prefixes = [
        name for name in names if isinstance(name, str) and f"{key}.".startswith(f"{name}.")
    ]
    return max(prefixes, key=len, default=None)


def _list_of_one(value: Any, location: Location) -> ListNode:
    items = ListNode()
    items.put(0, value, location)
    return items


def _as_mapping(node: Any, key: str, location: Location) -> MappingNode:
    """Return a new mapping that means the same as a node. A word stands for its `kind`."""
    if isinstance(node, MappingNode):
        return MappingNode(node)
    block = MappingNode()
    if isinstance(node, str) and isinstance(untyped_value(node), str):
        block.put("kind", node, location)
    elif not is_null(node):
        raise SpecError(f"{format_value(untyped_value(node))} has no key {key!r}")
    return block


def _entry(items: list[Any], key: str) -> EntryKey:
    """Find the entry of a list that a dotted key starts with: by its index, label or kind."""
    head, _, rest = key.partition(".")
    if head.isdecimal() and int(head) < len(items):
        return EntryKey(int(head), rest)
    entries = [item if isinstance(item, dict) else {"kind": item} for item in items]
    labels = [entry.get("label") or entry.get("kind") for entry in entries]
    kinds = [entry.get("kind") for entry in entries]
    # Without parameters, a policy's kind is its whole label.
    bare_kinds = [entry["kind"] if entry.keys() == {"kind"} else None for entry in entries]
    for names in (labels, kinds, bare_kinds):
        name = _longest_prefix(key, names)
        if name is not None and names.count(name) == 1:
            return EntryKey(names.index(name), key[len(name) + 1 :])
    found = "matches several entries" if head in kinds else "matches no entry"
    raise SpecError(f"{head!r} {found} in a list of {len(items)}; give an index, counting from 0")


def with_settings(root: MappingNode, settings: Sequence[str]) -> MappingNode:
    """Apply `--set KEY=VALUE`. Setting an axis of the sweep narrows the sweep to that value."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        flag = f"--set {setting}"
        if not equals or not all(key.split(".")):
            raise InputError(f"{flag}: expected KEY=VALUE, with a dotted key")
        value = parse_yaml(text, flag)
        try:
            root = _with_setting(root, key, value, flag)
        except SpecError as invalid:
            raise InputError(f"{flag}: {invalid.cause}") from None
    return root


def _with_setting(root: MappingNode, key: str, value: Any, flag: str) -> MappingNode:
    given = root.get("sweep")
    sweep = MappingNode(given if isinstance(given, MappingNode) else None)
    axis = _axis_of(root, sweep, key)
    if axis is not None:
        return edited(root, f"sweep.{axis}", _narrowed(sweep[axis], value, flag), flag)
    in_sweep = key.removeprefix("sweep.")
    if key.startswith("sweep.") and _longest_prefix(in_sweep, sweep) is None:
        # The rest of the key, with its dots, is the name of a new axis.
        sweep.put(in_sweep, value, flag)
        return edited(root, "sweep", sweep, root.locations.get("sweep", flag))
    return edited(root, key, value, flag)


def _axis_of(root: MappingNode, sweep: MappingNode, key: str) -> str | None:
    """Return the sweep's axis that a key refers to, even if the two name a policy differently."""
    if key in sweep:
        return key
    parameter = policy_key(root, key)
    if parameter is None:
        return None
    return next((axis for axis in sweep if policy_key(root, axis) == parameter), None)


def _narrowed(axis: Any, value: Any, location: Location) -> MappingNode | ListNode:
    """Return an axis with only one value. If its values are labels, that must be one of them."""
    if not isinstance(axis, MappingNode):
        return _list_of_one(value, location)
    narrowed = MappingNode()
    for label in axis:
        if column_value(UnquotedText(label)) == column_value(UnquotedText(value)):
            narrowed.put(label, axis[label], axis.locations[label])
    if not narrowed:
        raise SpecError(unknown("value", value, axis))
    return narrowed
