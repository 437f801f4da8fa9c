"""The `instances` of a spec: named variants of its problem, arrivals and history."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from rabbi_cli.experiment.document import MappingNode, tree_of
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
from rabbi_cli.support.streams import Role, Streams
from rabbi_cli.user_code.function import call_function, check_repeats, check_signature
from rabbi_cli.user_code.loading import Code, CodeField

INSTANCE_BLOCKS = ("problem", "arrivals", "history")


def instance_names(root: MappingNode) -> list[str | None]:
    instances = root.get("instances")
    if is_null(instances):
        return [None]
    if not isinstance(instances, MappingNode) or not instances:
        raise SpecError("expected a mapping from names to {problem: …, arrivals: …}", "instances")
    return list(instances)


def for_instance(root: MappingNode, name: str | None) -> MappingNode:
    """Return the spec of one instance.

    Each key in one of the instance's blocks replaces the same key in the top-level block. If the
    instance's block has a different `kind`, it replaces the whole top-level block.
    """
    merged = MappingNode(root)
    merged.pop("sweep", None)
    instances = merged.pop("instances", None)
    if name is None or is_null(instances[name]):
        return merged
    if not isinstance(instance := instances[name], MappingNode):
        raise SpecError("expected {problem: …, arrivals: …}", "instances", name)
    for key, block in instance.items():
        if key not in INSTANCE_BLOCKS:
            raise SpecError(unknown("key", key, INSTANCE_BLOCKS), "instances", name, key)
        base = root.get(key)
        both = isinstance(base, MappingNode) and isinstance(block, MappingNode)
        if both and block.get("kind", base.get("kind")) == base.get("kind", block.get("kind")):  # type: ignore[union-attr]
            changes, block = block, MappingNode(base)
            block.update(changes)
            block.locations.update(changes.locations)
        merged.put(key, block, instance.locations[key])
    problem = merged.get("problem")
    if (
        isinstance(problem, MappingNode)
        and problem.get("kind") == "airline"
        and "arrivals" not in instance
    ):
        merged.pop("arrivals", None)
    return merged


#: The location that an error message gives for a generated value.
_PLACE = "as generated"


class GenerateSpec(Schema):
    """Generate `count` instances with a function make(rng, **params).

    Name the function as `file.py:name` or `module:name`.
    """

    function: CodeField
    count: Positive
    params: dict[Name, Untyped] = {}  # noqa: RUF012
    folder: SpecPath = Field(
        Path(),
        validate_default=True,
        description="The folder that generated paths are relative to.",
    )

    def fingerprint(self) -> bytes:
        return hashlib.sha256(self.function.fingerprint()).digest()

    def instances(self, seed: int) -> MappingNode:
        """Generate the instances.

        The random numbers of instance i depend only on the seed and i, so a sweep changes only the
        keys that it names.
        """
        check_signature(self.function, ["rng"], self.params)
        instances, streams = (
            MappingNode(),
            Streams.of(seed, 0, np.arange(self.count), Role.INSTANCE),
        )
        for index in range(self.count):
            try:
                instances.put(
                    str(index), made := self._generate_one(streams.generator(index)), _PLACE
                )
                if not index:
                    check_repeats(
                        self.function, _same(made, self._generate_one(streams.generator(index)))
                    )
            except SpecError as error:
                raise SpecError(f"for instance {index}, {error.cause}", *error.keys) from None
        return instances

    def _generate_one(self, rng: np.random.Generator) -> MappingNode:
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
            cause = f"{found} instead of a mapping with `problem` or `arrivals`"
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
        blocks = [instance.get(name) for instance in instances.values()]
        for key, location in root[name].locations.items():
            if isinstance(location, str) and all(
                isinstance(b, MappingNode) and key in b for b in blocks
            ):
                raise InputError(
                    f"{location}: {function} returns `{name}.{key}`, so this has no effect. To "
                    "override that value, give the key as an axis: "
                    f"--set 'sweep.{name}.{key}=[VALUE]'"
                )


class _Generation(Schema):
    """The keys of a spec that its generated instances depend on."""

    seed: Count = 0
    generate: GenerateSpec


GENERATION_KEYS = tuple(_Generation.model_fields)


def with_generated_instances(
    root: MappingNode, context: dict[str, Any], at_most: int
) -> tuple[MappingNode, str | None]:
    """Return the spec with `generate` expanded into `instances`, and the function's name."""
    if is_null(root.get("generate")):
        return root, None
    if not is_null(root.get("instances")):
        raise SpecError("a spec can have either `instances` or `generate`, not both", "generate")
    given = {key: root[key] for key in GENERATION_KEYS if key in root}
    keys = _Generation.model_validate(given, context=context)
    with under_keys("generate"):
        if keys.generate.count > at_most:
            raise SpecError(f"the grid has room for only {at_most:,} instances", "count")
        root = MappingNode(root)
        root.put("instances", keys.generate.instances(keys.seed), root.locations["generate"])
    _check_settings(root, root["instances"], keys.generate.function)
    return root, str(keys.generate.function)
