"""Instances that a user's function makes."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from rabbi_cli.experiment.document import MappingNode, tree_of
from rabbi_cli.experiment.instances import INSTANCE_BLOCKS
from rabbi_cli.model.streams import Role, Streams
from rabbi_cli.support.errors import InputError, SpecError, under_keys, unknown
from rabbi_cli.support.fields import (
    Count,
    Name,
    Positive,
    Schema,
    SpecPath,
    Untyped,
    expand_path,
    is_null,
)
from rabbi_cli.support.user_code import Code, CodeField
from rabbi_cli.support.user_function import call_function, check_repeats, check_signature

#: Where an error says that a generated value stands.
_PLACE = "as generated"


class GenerateSpec(Schema):
    """`count` instances from a function make(rng, **params), as `file.py:name` or `module:name`."""

    function: CodeField
    count: Positive
    params: dict[Name, Untyped] = {}  # noqa: RUF012
    folder: SpecPath = Field(Path(), validate_default=True, description="Where its paths start.")

    def fingerprint(self) -> bytes:
        return hashlib.sha256(self.function.fingerprint()).digest()

    def instances(self, seed: int) -> MappingNode:
        """Instance i depends on the seed and i alone, so a sweep changes only what it names."""
        check_signature(self.function, ["rng"], self.params)
        instances, streams = (
            MappingNode(),
            Streams.of(seed, 0, np.arange(self.count), Role.INSTANCE),
        )
        for index in range(self.count):
            try:
                instances.put(str(index), made := self._made(streams.generator(index)), _PLACE)
                if not index:
                    check_repeats(self.function, _same(made, self._made(streams.generator(index))))
            except SpecError as error:
                raise SpecError(f"for instance {index}, {error.cause}", *error.keys) from None
        return instances

    def _made(self, rng: np.random.Generator) -> MappingNode:
        made = tree_of(self._checked(call_function(self.function, [rng], self.params)), _PLACE)
        for block in (block for block in made.values() if isinstance(block, MappingNode)):
            for key in block.keys() & {"path", "function"}:
                if isinstance(text := block[key], str) and (key == "path" or ".py:" in text):
                    with suppress(ValueError):
                        block[key] = str(expand_path(text, self.folder.absolute()))
        return made

    def _checked(self, made: Any) -> Mapping[str, Any]:
        if not isinstance(made, Mapping):
            found = "None" if made is None else f"a {type(made).__name__}"
            cause = f"{found}, and not a mapping with `problem` or `arrivals`"
            raise SpecError(f"{self.function} returned {cause}", "function")
        for key in (key for key in made if key not in INSTANCE_BLOCKS):
            cause = unknown("key", key, INSTANCE_BLOCKS)
            raise SpecError(f"{self.function} returned an {cause}", "function")
        return made


def _same(first: Any, second: Any) -> bool:
    """Whether two trees have the same plain values. Functions and other objects aren't compared."""
    if isinstance(first, dict) and isinstance(second, dict):
        return _same([*first, *first.values()], [*second, *second.values()])
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    return not isinstance(first, str | int | float) or repr(first) == repr(second)


def _check_settings(root: MappingNode, instances: MappingNode, function: Code) -> None:
    """Refuse a `--set` of a key that every instance replaces."""
    for name in (name for name in INSTANCE_BLOCKS if isinstance(root.get(name), MappingNode)):
        blocks = [own.get(name) for own in instances.values()]
        for key, place in root[name].places.items():
            if isinstance(place, str) and all(
                isinstance(b, MappingNode) and key in b for b in blocks
            ):
                raise InputError(
                    f"{place}: {function} returns `{name}.{key}`, so this changes nothing. To "
                    f"replace that, give it as an axis: --set 'sweep.{name}.{key}=[VALUE]'"
                )


class _Generation(Schema):
    """The keys of a spec that its generated instances depend on."""

    seed: Count = 0
    generate: GenerateSpec


GENERATION_KEYS = tuple(_Generation.model_fields)


def with_generated_instances(
    root: MappingNode, context: dict[str, Any], at_most: int
) -> tuple[MappingNode, str | None]:
    """The spec with the `instances` that its `generate` stands for, and the function's name."""
    if is_null(root.get("generate")):
        return root, None
    if not is_null(root.get("instances")):
        raise SpecError("a spec has either `instances` or `generate`, not both", "generate")
    given = {key: root[key] for key in GENERATION_KEYS if key in root}
    keys = _Generation.model_validate(given, context=context)
    with under_keys("generate"):
        if keys.generate.count > at_most:
            raise SpecError(f"the grid has room for {at_most:,} instances only", "count")
        root = MappingNode(root)
        root.put("instances", keys.generate.instances(keys.seed), root.places["generate"])
    _check_settings(root, root["instances"], keys.generate.function)
    return root, str(keys.generate.function)
