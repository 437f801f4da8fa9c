"""The top-level keys of a spec, and its JSON Schema for editors."""

import math
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema

from rabbi_cli.arrivals.function import FunctionSpec
from rabbi_cli.arrivals.log import LogSpec
from rabbi_cli.arrivals.mixture import ModelSpecs
from rabbi_cli.calendar.log_spec import BookingsSpec
from rabbi_cli.experiment.import_flags import ImportFlags
from rabbi_cli.experiment.instances import INSTANCE_BLOCKS, GenerateSpec
from rabbi_cli.experiment.problems import AnyProblemSpec
from rabbi_cli.policies.python.installed import installed_policies
from rabbi_cli.policies.registry import POLICIES, PolicyBlock
from rabbi_cli.simulation.setting import BenchmarkName
from rabbi_cli.solvers.protocol import SolverName
from rabbi_cli.support.fields import (
    LARGEST_NUMBER,
    Count,
    Name,
    Number,
    OneOrMore,
    Positive,
    Schema,
    as_number,
)
from rabbi_cli.support.formatting import format_value

#: The limits on K, on `episodes`, and on the length of a name in UTF-8.
_MAX_TRACES = 10**6
_MAX_EPISODES = 10**7
_MAX_NAME_BYTES = 200
#: The default of `episodes` in a spec with `precision`.
_PRECISION_EPISODES = 10_000
#: The keys that take a list, or one entry alone.
_ONE_OR_MORE_KEYS = ("scaling", "traces", "policies")
#: JSON Schema's names for bounds. Pydantic writes its own when a bound follows a validator.
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}


def trace_count(value: Any) -> float:
    """Validate a value of K, which is a whole number or infinity."""
    number = as_number(value)
    if number == math.inf:
        return math.inf
    if not 0 <= number <= _MAX_TRACES or number != int(number):
        raise ValueError(
            f"expected a whole number from 0 to {_MAX_TRACES:,}, or inf, found {value}"
        )
    return int(number)


def _seconds(value: Any) -> float:
    number = as_number(value)
    if number <= 0:
        raise ValueError(f"expected a number of seconds above 0, or inf, found {value}")
    return float(number) if number < LARGEST_NUMBER else math.inf


def _precision(value: Any) -> float:
    expected = "expected a number above 0 and below 1, such as 0.05 for 5%"
    try:
        number = as_number(value)
    except ValueError:
        raise ValueError(f"{expected}, found {format_value(value)}") from None
    if not 0 < number < 1:
        raise ValueError(f"{expected}, found {value}")
    return float(number)


def folder_name(name: str) -> str:
    """Validate a spec's name, which becomes the name of its result folder."""
    if "/" in name or "\\" in name or name.strip() in (".", "..") or Path(name).name != name:
        raise ValueError(
            "the name is used for a folder, so it can't contain a path separator or be . or .."
        )
    if len(name.encode()) > _MAX_NAME_BYTES:
        raise ValueError(f"a name can have at most {_MAX_NAME_BYTES} bytes")
    return name


TraceCount = Annotated[
    float,
    PlainValidator(trace_count),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"enum": ["inf", ".inf"]}]}),
]
Seconds = Annotated[
    float,
    PlainValidator(_seconds),
    WithJsonSchema(
        {"anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"enum": ["inf", ".inf"]}]}
    ),
]
Precision = Annotated[
    float,
    PlainValidator(_precision),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "number", "exclusiveMinimum": 0, "exclusiveMaximum": 1},
                # YAML reads a number such as 1/20 as text.
                {"type": "string", "pattern": r"^[.\d][-.\d_eE/ ]*$"},
            ]
        }
    ),
]
AnyHistorySpec = Annotated[ModelSpecs | FunctionSpec, Field(discriminator="kind")]
AnyArrivalsSpec = Annotated[
    ModelSpecs | FunctionSpec | LogSpec | BookingsSpec, Field(discriminator="kind")
]


class Experiment(Schema):
    """A rabbi experiment."""

    name: Annotated[Name, AfterValidator(folder_name)] | None = None
    description: str = ""
    seed: Count = 0
    episodes: Annotated[Positive, Field(le=_MAX_EPISODES)] | None = None
    precision: Precision | None = None
    confidence: Annotated[Number, Field(gt=0, lt=1)] = 0.9
    solver: SolverName = "cbc"
    benchmark: BenchmarkName = "lp"
    time_limit: Seconds = 60
    problem: AnyProblemSpec
    arrivals: AnyArrivalsSpec | None = None
    history: AnyHistorySpec | None = None
    scaling: OneOrMore[Positive] = [1]  # noqa: RUF012
    traces: OneOrMore[TraceCount] = [1]  # noqa: RUF012
    policies: OneOrMore[PolicyBlock]
    baseline: Name | None = None
    import_flags: ImportFlags | None = Field(None, alias="import")
    generate: GenerateSpec | None = None
    # These two keys define variants of the spec, and each variant is validated without them.
    instances: None = None
    sweep: None = None

    @property
    def episode_limit(self) -> int | None:
        """The most episodes that a case runs, or None to leave that to the arrivals."""
        if self.episodes is None and self.precision is not None:
            return _PRECISION_EPISODES
        return self.episodes

    @property
    def import_folder(self) -> Path | None:
        """The folder with the log, if the spec came from `rabbi import`."""
        if self.import_flags is None or not isinstance(self.arrivals, LogSpec | BookingsSpec):
            return None
        return self.arrivals.path.parent


def json_schema() -> dict[str, Any]:
    """Return Pydantic's JSON Schema of a spec, with the shorthands that a spec may use."""
    schema = Experiment.model_json_schema()
    _standardise(schema)
    _simplify_definitions(schema["$defs"])
    keys = schema["properties"]
    keys["policies"]["items"] = _policy_forms(keys["policies"]["items"])
    for key in _ONE_OR_MORE_KEYS:
        keys[key] = {"anyOf": [keys[key]["items"], keys[key]]}

    # If the spec has instances or a sweep, a block may be incomplete.
    complete = {key: keys[key] for key in INSTANCE_BLOCKS}
    incomplete = {key: {"anyOf": [keys[key], {"type": "object"}]} for key in INSTANCE_BLOCKS}
    keys.update(incomplete)
    keys["instances"] = {
        "type": "object",
        "description": "Named variants of the problem and its arrivals.",
        "additionalProperties": {
            "type": ["object", "null"],
            "properties": incomplete,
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
        "else": {"properties": complete, "required": ["problem"]},
    }


def _standardise(node: Any) -> None:
    """Leave only keywords that JSON Schema defines. `discriminator` is OpenAPI's."""
    if isinstance(node, list):
        for child in node:
            _standardise(child)
    elif isinstance(node, dict):
        node.pop("discriminator", None)
        for bound in sorted(_BOUNDS.keys() & node.keys()):
            node[_BOUNDS[bound]] = node.pop(bound)
        for child in node.values():
            _standardise(child)


def _simplify_definitions(definitions: dict[str, Any]) -> None:
    """Let `tune` be any mapping, and drop the definitions of lists that may hold anything."""
    for name, definition in list(definitions.items()):
        properties = definition.get("properties", {})
        if "tune" in properties:
            properties["tune"] = {
                "type": "object",
                "description": "The values to try for each parameter.",
            }
        if definition.get("items") == {}:
            del definitions[name]


def _policy_forms(built_in_block: dict[str, Any]) -> dict[str, Any]:
    """Return the schema of a policy: a kind alone, a built-in's block, or an installed one's."""
    installed = sorted(installed_policies().keys() - POLICIES.keys())
    forms = [{"enum": [*filter(_needs_no_keys, POLICIES), *installed]}, built_in_block]
    if installed:
        kind = {"kind": {"enum": installed}}
        forms.append({"type": "object", "properties": kind, "required": ["kind"]})
    return {"anyOf": forms}


def _needs_no_keys(kind: str) -> bool:
    fields = POLICIES[kind].model_fields
    return not any(field.is_required() for name, field in fields.items() if name != "kind")
