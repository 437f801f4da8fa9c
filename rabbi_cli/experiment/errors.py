"""Pydantic's validation errors, reworded for the author of a spec."""

from collections.abc import Iterable
from typing import Any

import pydantic

from rabbi_cli.experiment.document import ListNode, Location, MappingNode
from rabbi_cli.support.errors import InputError, Keys, SpecError, unknown
from rabbi_cli.support.fields import (
    untyped_value,
)
from rabbi_cli.support.formatting import format_value

_EXPECTED = {
    "list_type": "a list",
    "dict_type": "a mapping",
    "model_type": "a mapping",
    "model_attributes_type": "a mapping with a `kind`",
    "int_from_float": "a whole number",
    "finite_number": "a finite number",
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "string_type": "text",
}


def spec_errors(error: pydantic.ValidationError) -> list[SpecError]:
    return [_spec_error(detail) for detail in error.errors(include_url=False)[:100]]


def _spec_error(detail: Any) -> SpecError:
    keys, kind, context = detail["loc"], detail["type"], detail.get("ctx", {})
    if kind == "value_error":
        cause = context["error"]
        if cause.args and isinstance(inner := cause.args[0], SpecError):
            return SpecError(inner.cause, *keys, *inner.keys)
        return SpecError(str(cause), *keys)
    if kind == "missing":
        return SpecError("this key is missing", *keys)
    if kind == "union_tag_not_found":
        return SpecError("this key is missing", *keys, "kind")
    if kind == "union_tag_invalid":
        kinds = context["expected_tags"].replace("'", "").split(", ")
        return SpecError(unknown("kind", context["tag"], kinds), *keys, "kind")
    if kind == "literal_error":
        choices = context["expected"].replace("'", "").replace(" or ", ", ").split(", ")
        return SpecError(unknown("value", detail["input"], choices), *keys)
    if kind == "too_short":
        return SpecError("needs at least one entry", *keys)
    found = format_value(untyped_value(detail["input"]))
    found = found if len(found) <= 60 else found[:57] + "..."
    wanted = f"expected {_EXPECTED[kind]}" if kind in _EXPECTED else detail["msg"]
    return SpecError(f"{wanted.replace('Input should be', 'must be')}, found {found}", *keys)


def input_error(
    source: str, root: MappingNode, errors: Iterable[SpecError], context: str = ""
) -> InputError:
    """Return an InputError with a line `file:line: keys: cause` for each error."""
    lines = []
    for invalid in errors:
        location, keys = _follow(root, invalid.keys)
        where = f"{source}:{location}" if isinstance(location, int) else source
        parts = [
            where,
            location if isinstance(location, str) else "",
            keys,
            invalid.cause + context,
        ]
        lines.append(": ".join(filter(None, parts)))
    lines = list(dict.fromkeys(lines))
    more = [f"... and {len(lines) - 10:,} more"] if len(lines) > 10 else []
    return InputError("\n".join(lines[:10] + more))


def _follow(node: Any, keys: Keys) -> tuple[Location, str]:
    """Follow the keys. Return the last known location, and the keys as a user would write them.

    Pydantic's keys also include the name of a union's member, and an index into a single value that
    was read as a list of one. Both are left out.
    """
    location: Location = min(
        (p for p in node.locations.values() if isinstance(p, int)), default=None
    )
    written, member_named = "", False
    for key in keys:
        kind = node.get("kind") if isinstance(node, dict) else node
        if isinstance(kind, str) and key == kind and not member_named:
            member_named = True
        elif isinstance(node, ListNode) and isinstance(key, int) and key < len(node):
            location = location if isinstance(location, str) else node.locations[key] or location
            node, written, member_named = node[key], f"{written}[{key}]", False
        elif isinstance(node, MappingNode) and key in node:
            location = (
                node.locations[key]
                if not isinstance(location, str) and node.locations[key]
                else location
            )
            node, written, member_named = node[key], f"{written}.{key}", False
        elif isinstance(key, str) and key not in ("<list>", "<map>", "<one>", "[key]"):
            node, written = None, f"{written}.{key}"
    return location, written.lstrip(".")
