"""Messages for the author of a spec, which name the file, the line, the keys and the cause."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pydantic

from rabbi_cli.experiment.document import ListNode, Location, MappingNode
from rabbi_cli.support.errors import InputError, Keys, SpecError, unknown
from rabbi_cli.support.fields import untyped_value
from rabbi_cli.support.formatting import format_value

#: How many of Pydantic's errors are reworded, and how many distinct ones a message lists.
_MAX_ERRORS = 100
_MAX_LISTED = 10
#: A message shows at most this many characters of a wrong value.
_MAX_VALUE_LENGTH = 60
#: What Pydantic adds to an error's keys, although the spec has no such key.
_PYDANTIC_KEYS = ("<list>", "<map>", "<one>", "[key]")
#: What a value should have been, by the type of Pydantic's error.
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


@contextmanager
def errors_located(source: str, root: MappingNode, suffix: str = "") -> Iterator[None]:
    """Turn any error in a spec's values that is raised inside the block into an `input_error`."""
    try:
        yield
    except SpecError as invalid:
        raise input_error(source, root, [invalid], suffix) from None
    except pydantic.ValidationError as error:
        raise input_error(source, root, spec_errors(error), suffix) from None


def input_error(
    source: str, root: MappingNode, errors: Iterable[SpecError], suffix: str = ""
) -> InputError:
    """Return an InputError with a line `file:line: keys: cause` for each error.

    `suffix` is added to the end of each line.
    """
    lines = list(dict.fromkeys(_line(source, root, error, suffix) for error in errors))
    if len(lines) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"... and {len(lines) - _MAX_LISTED:,} more"]
    return InputError("\n".join(lines))


def _line(source: str, root: MappingNode, error: SpecError, suffix: str) -> str:
    location, keys = _follow(root, error.keys)
    place = [f"{source}:{location}"] if isinstance(location, int) else [source, location]
    return ": ".join(filter(None, [*place, keys, error.cause + suffix]))


def _follow(root: MappingNode, keys: Keys) -> tuple[Location, str]:
    """Follow the keys. Return the last known location, and the keys as a user would write them.

    A location is a line number, or the flag that gave the value. Pydantic's keys also include a
    section's kind, as in `problem.pricing.prices`, and an index into a single value that was read
    as a list of one. Both are left out.
    """
    lines = [line for line in root.locations.values() if isinstance(line, int)]
    location: Location = min(lines, default=None)
    node: Any = root
    written = ""
    # The kind is skipped only once, since a key may have the same name.
    has_passed_kind = False
    for key in keys:
        if not has_passed_kind and _is_kind_of(node, key):
            has_passed_kind = True
        elif _has_child(node, key):
            # Everything under a value that a flag gave is located at that flag.
            if not isinstance(location, str):
                location = node.locations[key] or location
            written += f"[{key}]" if isinstance(node, ListNode) else f".{key}"
            node = node[key]
            has_passed_kind = False
        elif isinstance(key, str) and key not in _PYDANTIC_KEYS:
            written += f".{key}"
            node = None
    return location, written.lstrip(".")


def _is_kind_of(node: Any, key: str | int) -> bool:
    kind = node.get("kind") if isinstance(node, dict) else node
    return isinstance(kind, str) and key == kind


def _has_child(node: Any, key: str | int) -> bool:
    if isinstance(node, ListNode):
        return isinstance(key, int) and key < len(node)
    return isinstance(node, MappingNode) and key in node


def spec_errors(error: pydantic.ValidationError) -> list[SpecError]:
    """Reword Pydantic's errors in the terms of a spec."""
    return [_spec_error(detail) for detail in error.errors(include_url=False)[:_MAX_ERRORS]]


def _spec_error(detail: Any) -> SpecError:
    keys = detail["loc"]
    context = detail.get("ctx", {})
    match detail["type"]:
        case "value_error":
            return _validator_error(context["error"], keys)
        case "missing":
            return SpecError("this key is missing", *keys)
        case "union_tag_not_found":
            return SpecError("this key is missing", *keys, "kind")
        case "union_tag_invalid":
            kinds = context["expected_tags"].replace("'", "").split(", ")
            return SpecError(unknown("kind", context["tag"], kinds), *keys, "kind")
        case "literal_error":
            choices = context["expected"].replace("'", "").replace(" or ", ", ").split(", ")
            return SpecError(unknown("value", detail["input"], choices), *keys)
        case "too_short":
            return SpecError("needs at least one entry", *keys)
        case kind if kind in _EXPECTED:
            wanted = f"expected {_EXPECTED[kind]}"
        case _:
            wanted = detail["msg"].replace("Input should be", "must be")
    return SpecError(f"{wanted}, found {_shortened(detail['input'])}", *keys)


def _validator_error(error: ValueError, keys: Keys) -> SpecError:
    """Convert the error of one of our validators, which may hold a SpecError with further keys."""
    if error.args and isinstance(error.args[0], SpecError):
        inner = error.args[0]
        return SpecError(inner.cause, *keys, *inner.keys)
    return SpecError(str(error), *keys)


def _shortened(value: Any) -> str:
    text = format_value(untyped_value(value))
    if len(text) <= _MAX_VALUE_LENGTH:
        return text
    return text[: _MAX_VALUE_LENGTH - len("...")] + "..."
