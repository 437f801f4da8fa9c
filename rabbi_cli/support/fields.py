"""The types of a spec's values, which all the schemas share."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainValidator,
    Tag,
    WithJsonSchema,
)

from rabbi_cli.support.errors import SpecError, unknown

#: The limit on a number's magnitude, so that products and sums can't overflow.
LARGEST_NUMBER = 1e100
#: The limit on a whole number, so that it fits in 64 bits.
_LARGEST_INTEGER = 2**63 - 1
_DECIMAL = r"[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
#: A decimal number, a fraction of two of them, or infinity with its sign.
_NUMBER = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?|([-+]?)\.?inf", re.IGNORECASE)
#: The unquoted words that aren't text, in lower case.
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
#: The control characters, and the halves of surrogate pairs, which can't be written to a file.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class UnquotedText(str):
    """Unquoted YAML text. The type of its key determines whether it is a name or a number."""


class ObjectKey(UnquotedText):
    """A key of a Python dict that isn't a string.

    It is read as text where a name is expected, and as its original `value` elsewhere.
    """

    value: object

    @classmethod
    def of(cls, value: object) -> "ObjectKey":
        """Return the key that stands for this object."""
        key = cls(value)
        key.value = value
        return key


def parse_number(text: str) -> float | int | None:
    """Parse text such as `12`, `1e-3`, `1/3` or `inf`. Returns None if it isn't a number."""
    match = _NUMBER.fullmatch(text.strip())
    if not match:
        return None
    numerator, denominator, sign = match.groups()
    try:
        if numerator is None:
            return float(sign + "inf")
        if denominator is not None:
            return float(numerator) / float(denominator)
        is_whole = numerator.lstrip("+-").replace("_", "").isdigit()
        return int(numerator) if is_whole else float(numerator)
    except (ValueError, ZeroDivisionError):
        return None


def untyped_value(value: Any) -> Any:
    """Interpret a value for which no schema gives a type."""
    if isinstance(value, ObjectKey):
        return value.value
    if isinstance(value, UnquotedText):
        return _untyped_text(value)
    if isinstance(value, dict):
        return {untyped_value(key): untyped_value(item) for key, item in value.items()}
    if isinstance(value, list):
        return [untyped_value(item) for item in value]
    return value


def _untyped_text(text: UnquotedText) -> Any:
    # Digits with a leading zero are a code, such as 007, and not a number.
    if re.fullmatch(r"0\d+", text):
        return str(text)
    number = parse_number(text)
    if number is not None:
        return number
    return _WORDS.get(text.lower(), str(text))


def is_null(value: Any) -> bool:
    """Whether a spec leaves a value empty."""
    return value is None or (isinstance(value, UnquotedText) and value.lower() in ("", "~", "null"))


def as_number(value: Any) -> Any:
    """Return a spec's value as a number, which may be infinite. Raises ValueError otherwise."""
    if isinstance(value, np.generic):
        value = value.item()
    number = parse_number(value) if isinstance(value, str) else value
    is_integer = isinstance(number, int) and not isinstance(number, bool)
    if is_integer or (isinstance(number, float) and not math.isnan(number)):
        return number
    found = "a list or mapping" if isinstance(value, list | dict) else repr(value)
    raise ValueError(f"expected a number, found {found}")


def has_control_character(text: str) -> bool:
    """Whether a text has a line break or another character that no name may have."""
    return bool(_CONTROL_CHARACTER.search(text))


def _as_name(value: Any) -> str:
    if isinstance(value, list | dict) or value is None or not str(value).strip():
        raise ValueError("expected a name")
    if has_control_character(str(value)):
        raise ValueError("a name can't contain a line break or another control character")
    return str(value)


def expand_path(text: str, folder: Path) -> Path:
    """Expand `~` and `${VAR}` in a path, and resolve it relative to the spec's folder."""

    def variable(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise ValueError(f"the environment variable {match[1]} is not set")
        return os.environ[match[1]]

    expanded = re.sub(r"\$\{(\w+)\}", variable, text)
    try:
        return folder / Path(expanded).expanduser()
    except RuntimeError:
        raise ValueError(f"the home folder in {text!r} doesn't exist") from None


def _spec_path(value: Any, info: pydantic.ValidationInfo) -> Path:
    context = info.context or {}
    return expand_path(_as_name(value), context.get("folder", Path.cwd()))


def _finite(number: float) -> float:
    if not math.isfinite(number) or abs(number) > LARGEST_NUMBER:
        raise ValueError("expected a finite number, at most 1e100")
    return number


def shapes(*allowed: str, expected: str) -> Discriminator:
    """Choose a union's member by the value's shape, so that only that member reports errors.

    The members are tagged `<one>`, `<list>` or `<map>`. `expected` describes the allowed shapes.
    """

    def allowed_shape(value: Any) -> str | None:
        shape = _shape(value)
        return shape if shape in allowed else None

    return Discriminator(
        allowed_shape,
        custom_error_type="shape",
        custom_error_message=f"expected {expected}",
    )


def _shape(value: Any) -> str:
    if isinstance(value, list):
        return "<list>"
    if isinstance(value, dict):
        return "<map>"
    return "<one>"


def listed(value: Any) -> Any:
    """Wrap a single value in a list. A list is returned unchanged."""
    return value if isinstance(value, list) else [value]


Item = TypeVar("Item")
NUMBER_SCHEMA = WithJsonSchema(
    {"anyOf": [{"type": "number"}, {"type": "string", "pattern": r"^[-+.\d][-+.\d_eE/ ]*$"}]}
)

Number = Annotated[float, BeforeValidator(as_number), AfterValidator(_finite), NUMBER_SCHEMA]
Amount = Annotated[
    float, Field(ge=0), BeforeValidator(as_number), AfterValidator(_finite), NUMBER_SCHEMA
]
Count = Annotated[int, Field(ge=0, le=_LARGEST_INTEGER), BeforeValidator(as_number)]
Positive = Annotated[int, Field(ge=1, le=_LARGEST_INTEGER), BeforeValidator(as_number)]
Name = Annotated[
    str, BeforeValidator(_as_name), WithJsonSchema({"type": ["string", "number", "boolean"]})
]
SpecPath = Annotated[Path, PlainValidator(_spec_path), WithJsonSchema({"type": "string"})]
Untyped = Annotated[Any, BeforeValidator(untyped_value)]
ListOrMapping = Annotated[
    Annotated[list[Item], Tag("<list>")] | Annotated[dict[Name, Item], Tag("<map>")],
    shapes("<list>", "<map>", expected="a list, or a mapping with names as keys"),
]
#: Annotate this with `shapes`, whose message says what indexes the list or the mapping.
OneListOrMapping = (
    Annotated[Item, Tag("<one>")]
    | Annotated[list[Item], Tag("<list>")]
    | Annotated[dict[Name, Item], Tag("<map>")]
)
OneOrMore = Annotated[list[Item], Field(min_length=1), BeforeValidator(listed)]


class Schema(pydantic.BaseModel):
    """A mapping in a spec. Unknown keys are errors, and an empty optional key takes its default."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, block: Any) -> Any:
        if not isinstance(block, dict):
            return block
        known = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key in block:
            if key not in known:
                raise ValueError(SpecError(unknown("key", key, known), key))
        given = {}
        for key, value in block.items():
            # A label is any text, even the word `null`.
            is_label = key == "label" and bool(value)
            if known[key].is_required() or is_label or not is_null(value):
                given[key] = value
        return given


def check_length(values: Sequence[Any], size: int, what: str, *keys: str | int) -> None:
    """Raise a SpecError unless a list has an entry for each of `size` types, or other items."""
    if len(values) != size:
        raise SpecError(f"needs one entry for each {what} ({size}), but has {len(values)}", *keys)


def in_order(
    values: Sequence[Item] | Mapping[str, Item],
    names: Sequence[str],
    what: str,
    *keys: str | int,
    default: Item | None = None,
) -> list[Item]:
    """Return one value for each name, in order, from a list or from a mapping keyed by name."""
    if not isinstance(values, Mapping):
        check_length(values, len(names), what, *keys)
        return list(values)
    known = set(names)
    for name in values:
        if name not in known:
            raise SpecError(unknown(what, name, names), *keys, name)
    if default is not None:
        return [values.get(name, default) for name in names]
    for name in names:
        if name not in values:
            raise SpecError(f"has no entry for the {what} {name!r}", *keys)
    return [values[name] for name in names]
