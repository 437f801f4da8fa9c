"""The top-level keys of a spec."""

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


def trace_count(value: Any) -> float:
    number = as_number(value)
    if number != math.inf and not (1 <= number <= 10**6 and number == int(number)):
        raise ValueError(f"expected a whole number from 1 to 1,000,000, or inf, found {value}")
    return number if number == math.inf else int(number)


def _seconds(value: Any) -> float:
    if not (number := as_number(value)) > 0:
        raise ValueError(f"expected a number of seconds above 0, or inf, found {value}")
    return float(number) if number < LARGEST_NUMBER else math.inf


def folder_name(name: str) -> str:
    if "/" in name or "\\" in name or name.strip() in (".", "..") or Path(name).name != name:
        raise ValueError(
            "the name is used for a folder, so it can't contain a path separator or be . or .."
        )
    if len(name.encode()) > 200:
        raise ValueError("a name can have at most 200 bytes")
    return name


TraceCount = Annotated[
    float,
    PlainValidator(trace_count),
    WithJsonSchema({"anyOf": [{"type": "number", "minimum": 1}, {"enum": ["inf", ".inf"]}]}),
]
Seconds = Annotated[
    float,
    PlainValidator(_seconds),
    WithJsonSchema(
        {"anyOf": [{"type": "number", "exclusiveMinimum": 0}, {"enum": ["inf", ".inf"]}]}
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
    episodes: Annotated[Positive, Field(le=10**7)] | None = None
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
    def import_folder(self) -> Path | None:
        """The folder with the log, if the spec came from `rabbi import`."""
        if self.import_flags is None or not isinstance(self.arrivals, LogSpec | BookingsSpec):
            return None
        return self.arrivals.path.parent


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
