"""The spec's JSON Schema, for editors: Pydantic's, with the shorthands that a spec may use."""

from typing import Any

from rabbi_cli.experiment.instances import INSTANCE_BLOCKS
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.policies.python.installed import installed_policies
from rabbi_cli.policies.registry import POLICIES

_LISTS_OF_ONE = ("scaling", "traces", "policies")
#: Pydantic writes a bound under its own name when the bound follows a validator.
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def json_schema() -> dict[str, Any]:
    schema = Experiment.model_json_schema()
    _standardise(schema)
    keys, definitions = schema["properties"], schema["$defs"]
    for name, definition in list(definitions.items()):
        if "tune" in (properties := definition.get("properties", {})):
            properties["tune"] = {
                "type": "object",
                "description": "The values to try for each parameter.",
            }
        if definition.get("items") == {}:
            del definitions[name]

    installed = sorted(installed_policies().keys() - POLICIES.keys())
    forms = [{"enum": [*filter(_needs_no_keys, POLICIES), *installed]}, keys["policies"]["items"]]
    if installed:
        kind = {"kind": {"enum": installed}}
        forms.append({"type": "object", "properties": kind, "required": ["kind"]})
    keys["policies"]["items"] = {"anyOf": forms}
    for key in _LISTS_OF_ONE:
        keys[key] = {"anyOf": [keys[key]["items"], keys[key]]}

    # If the spec has instances or a sweep, a block may be incomplete.
    whole = {key: keys[key] for key in INSTANCE_BLOCKS}
    for key in INSTANCE_BLOCKS:
        keys[key] = {"anyOf": [whole[key], {"type": "object"}]}
    parts = {key: keys[key] for key in INSTANCE_BLOCKS}
    keys["instances"] = {
        "type": "object",
        "description": "Named variants of the problem and its arrivals.",
        "additionalProperties": {
            "type": ["object", "null"],
            "properties": parts,
            "additionalProperties": False,
        },
    }
    keys["sweep"] = {
        "type": "object",
        "description": (
            "Extra axes of the grid. Each is a dotted key with its values, or a name with the "
            "keys that each of its values sets."
        ),
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "required": ["policies"],
        "if": {"anyOf": [{"required": [key]} for key in ("instances", "generate", "sweep")]},
        "else": {"properties": whole, "required": ["problem"]},
    }


def _needs_no_keys(kind: str) -> bool:
    fields = POLICIES[kind].model_fields
    return not any(field.is_required() for name, field in fields.items() if name != "kind")


def _standardise(node: Any) -> None:
    """Leave only keywords that JSON Schema defines. `discriminator` is OpenAPI's."""
    if isinstance(node, dict):
        node.pop("discriminator", None)
        for bound in sorted(_BOUNDS.keys() & node.keys()):
            node[_BOUNDS[bound]] = node.pop(bound)
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            _standardise(child)
