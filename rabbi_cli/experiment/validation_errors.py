"""Pydantic's validation errors, reworded for the author of a spec."""

from typing import Any

import pydantic

from rabbi_cli.support.errors import SpecError, unknown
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
