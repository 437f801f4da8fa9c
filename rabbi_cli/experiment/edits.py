"""Changes to a document: `--set`, an instance's blocks and the points of a sweep."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from rabbi_cli.experiment.document import Block, Items, Place
from rabbi_cli.experiment.import_keys import import_is_a_record
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.support.errors import InputError, SpecError, under, unknown
from rabbi_cli.support.fields import Plain, is_null, listed, untyped_value
from rabbi_cli.support.formatting import format_value

INSTANCE_BLOCKS = ("problem", "arrivals", "history")
_NOT_SWEPT = ("name", "description", "confidence", "sweep", "scaling", "traces", "import")

#: What stands in an axis's column.
Value = int | float | str
#: A dotted key, its value, and where that was written.
Edit = tuple[str, Any, Place]


def edited(root: Block, key: str, value: Any, place: Place) -> Block:
    """A copy of the spec with a dotted key set. A policy goes by its index, label or kind."""
    if (found := policy_key(root, key)) and not isinstance(root["policies"], Items):
        policies, root = _list_of_one(root["policies"], root.places["policies"]), Block(root)
        root["policies"], key = policies, f"policies.0.{found[1]}".rstrip(".")
    return _edited(root, key, value, place)


def policy_key(root: Block, key: str) -> tuple[int, str] | None:
    """The index of the policy that a dotted key leads into, and the rest of the key."""
    policies, rest = root.get("policies"), key.removeprefix("policies.")
    if rest == key or is_null(policies):
        return None
    try:
        return _entry(listed(policies), rest)
    except SpecError:
        return None if isinstance(policies, list) else (0, rest)


def _edited(node: Any, key: str, value: Any, place: Place) -> Any:
    at: Any
    if isinstance(node, Items):
        node, (at, rest) = Items(node), _entry(node, key)
        child, known_place = node[at], node.places[at]
    else:
        node = Block(node) if isinstance(node, Block) else _as_block(node, key, place)
        # A key of the document may have dots of its own, as a sweep's have.
        heads = [known for known in node if _leads_with(key, known)]
        at = max(heads, key=len, default=Plain(key.partition(".")[0]))
        child, known_place, rest = node.get(at), node.places.get(at, place), key[len(at) + 1 :]
    if rest:
        node.put(at, _edited(child, rest, value, place), known_place)
    else:
        node.put(at, value, place)
    return node


def _leads_with(key: str, head: object) -> bool:
    return f"{key}.".startswith(f"{head}.")


def _list_of_one(value: Any, place: Place) -> Items:
    items = Items()
    items.put(0, value, place)
    return items


def _as_block(node: Any, key: str, place: Place) -> Block:
    block = Block()
    if isinstance(node, str) and isinstance(untyped_value(node), str):
        block.put("kind", node, place)
    elif not is_null(node):
        raise SpecError(f"{format_value(untyped_value(node))} has no key {key!r}")
    return block


def _entry(items: list[Any], key: str) -> tuple[int, str]:
    """The index of the entry that a dotted key starts with, and the rest of the key."""
    head, _, rest = key.partition(".")
    if head.isdecimal() and int(head) < len(items):
        return int(head), rest
    entries = [item if isinstance(item, dict) else {"kind": item} for item in items]
    kinds = [entry.get("kind") for entry in entries]
    labels = [entry.get("label") or entry.get("kind") for entry in entries]
    # Without parameters, a policy's kind is its whole label.
    bare = [entry["kind"] if entry.keys() == {"kind"} else None for entry in entries]
    for names in (labels, kinds, bare):
        heads = [name for name in names if isinstance(name, str) and _leads_with(key, name)]
        if heads and names.count(name := max(heads, key=len)) == 1:
            return names.index(name), key[len(name) + 1 :]
    found = "names several entries" if head in kinds else "is no entry"
    raise SpecError(f"{head!r} {found} of a list of {len(items)}; give an index from 0")


def with_settings(root: Block, settings: Sequence[str]) -> Block:
    """Apply `--set KEY=VALUE`. Setting an axis of the sweep narrows the sweep to that value."""
    for setting in settings:
        key, equals, text = setting.partition("=")
        place = f"--set {setting}"
        if not equals or not all(key.split(".")):
            raise InputError(f"{place}: expected KEY=VALUE, with a dotted key")
        value = parse_yaml(text, place)
        sweep: Any = root.get("sweep")
        try:
            if (axis := _axis_of(root, key)) is not None:
                root = edited(root, f"sweep.{axis}", _narrowed(sweep[axis], value, place), place)
            elif key.startswith("sweep.") and not _names_an_axis(sweep, key[6:]):
                sweep = Block(sweep if isinstance(sweep, Block) else None)
                sweep.put(key[6:], value, place)
                root = edited(root, "sweep", sweep, root.places.get("sweep", place))
            else:
                root = edited(root, key, value, place)
        except SpecError as invalid:
            raise InputError(f"{place}: {invalid.cause}") from None
    return root


def _axis_of(root: Block, key: str) -> str | None:
    """The axis of the sweep that a key stands for, whichever way each of them names a policy."""
    if not isinstance(sweep := root.get("sweep"), Block):
        return None
    if key in sweep or (parameter := policy_key(root, key)) is None:
        return key if key in sweep else None
    return next((axis for axis in sweep if policy_key(root, axis) == parameter), None)


def _names_an_axis(sweep: Any, key: str) -> bool:
    return isinstance(sweep, Block) and any(_leads_with(key, axis) for axis in sweep)


def _narrowed(axis: Any, value: Any, place: Place) -> Block | Items:
    if not isinstance(axis, Block):
        return _list_of_one(value, place)
    block = Block()
    for name in axis:
        if _column_value(Plain(name)) == _column_value(Plain(value)):
            block.put(name, axis[name], axis.places[name])
    if not block:
        raise SpecError(unknown("value", value, axis))
    return block


def instance_names(root: Block) -> list[str | None]:
    instances = root.get("instances")
    if is_null(instances):
        return [None]
    if not isinstance(instances, Block) or not instances:
        raise SpecError("expected a mapping from names to {problem: …, arrivals: …}", "instances")
    return list(instances)


def for_instance(root: Block, name: str | None) -> Block:
    """Each key of an instance's block replaces the top level's; another kind replaces them all."""
    merged = Block(root)
    merged.pop("sweep", None)
    instances = merged.pop("instances", None)
    if name is None or is_null(instances[name]):
        return merged
    if not isinstance(own := instances[name], Block):
        raise SpecError("expected {problem: …, arrivals: …}", "instances", name)
    for key, block in own.items():
        if key not in INSTANCE_BLOCKS:
            raise SpecError(unknown("key", key, INSTANCE_BLOCKS), "instances", name, key)
        base = root.get(key)
        both = isinstance(base, Block) and isinstance(block, Block)
        if both and block.get("kind", base.get("kind")) == base.get("kind", block.get("kind")):  # type: ignore[union-attr]
            changes, block = block, Block(base)
            block.update(changes)
            block.places.update(changes.places)
        merged.put(key, block, own.places[key])
    problem = merged.get("problem")
    if isinstance(problem, Block) and problem.get("kind") == "airline" and "arrivals" not in own:
        merged.pop("arrivals", None)
    return merged


@dataclass(frozen=True)
class Axis:
    name: str
    #: What each of its values sets.
    values: dict[Value, list[Edit]]


def sweep_axes(root: Block, taken: Sequence[str]) -> list[Axis]:
    sweep = root.get("sweep")
    if is_null(sweep):
        return []
    if not isinstance(sweep, Block):
        raise SpecError("expected a mapping from dotted keys to their values", "sweep")
    axes = []
    for name, given in sweep.items():
        with under("sweep", name):
            values = list(_axis_values(name, given, sweep.places[name]))
            if not values:
                raise SpecError("an axis needs at least one value")
            if len(dict(values)) < len(values):
                raise SpecError("a value stands twice")
            for key in (key for _, edits in values for key, _, _ in edits):
                if key.partition(".")[0] in _NOT_SWEPT or key == "instances":
                    why = f": {import_is_a_record(root, key)}" * key.startswith("import.")
                    raise SpecError(f"{key} can't be swept{why}")
            if name in taken:
                raise SpecError("the tables have a column of this name; give the axis another")
            axes.append(Axis(str(name), dict(values)))
    return axes


def _axis_values(name: str, given: Any, place: Place) -> Iterator[tuple[Value, list[Edit]]]:
    if not isinstance(given, Block):
        for value in given if isinstance(given, list) else [given]:
            yield _column_value(value), [(name, value, place)]
        return
    for label, edits in given.items():
        edits = Block() if is_null(edits) else edits
        if not isinstance(edits, Block):
            raise SpecError(
                "expected a mapping from dotted keys to what this value sets them to", label
            )
        yield _column_value(Plain(label)), [(k, v, edits.places[k]) for k, v in edits.items()]


def _column_value(value: Any) -> Value:
    value = untyped_value(value)
    return value if type(value) in (int, float) else format_value(value)


def swept_keys(axes: Sequence[Axis]) -> set[str]:
    return {key for axis in axes for edits in axis.values.values() for key, _, _ in edits}


def sweep_points(axes: Sequence[Axis]) -> Iterator[tuple[dict[str, Value], list[Edit]]]:
    for values in product(*(axis.values for axis in axes)):
        pairs = list(zip(axes, values, strict=True))
        yield {a.name: v for a, v in pairs}, [edit for a, v in pairs for edit in a.values[v]]
