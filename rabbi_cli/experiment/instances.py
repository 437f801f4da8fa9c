"""The instances of a spec: named variants of its problem, arrivals and history.

A spec either lists them under `instances`, or has a user's function `generate` them.
"""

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

#: The top-level blocks that an instance may change.
INSTANCE_BLOCKS = ("problem", "arrivals", "history")
#: The location that an error message gives for a generated value.
_GENERATED = "as generated"


def instance_names(root: MappingNode) -> list[str | None]:
    """Return the names under `instances`. A spec without that key has one instance, None."""
    instances = root.get("instances")
    if is_null(instances):
        return [None]
    if not isinstance(instances, MappingNode) or not instances:
        raise SpecError("expected a mapping from names to {problem: …, arrivals: …}", "instances")
    return list(instances)


def for_instance(root: MappingNode, name: str | None) -> MappingNode:
    """Return the spec of one instance, which has neither `instances` nor a `sweep`."""
    merged = MappingNode(root)
    merged.pop("sweep", None)
    instances = merged.pop("instances", None)
    if name is None or is_null(instances[name]):
        return merged
    instance = instances[name]
    if not isinstance(instance, MappingNode):
        raise SpecError("expected {problem: …, arrivals: …}", "instances", name)
    for key, block in instance.items():
        if key not in INSTANCE_BLOCKS:
            raise SpecError(unknown("key", key, INSTANCE_BLOCKS), "instances", name, key)
        merged.put(key, _merged_block(root.get(key), block), instance.locations[key])

    # An airline file has its own arrivals, so the top-level ones are for the other instances.
    problem = merged.get("problem")
    is_airline = isinstance(problem, MappingNode) and problem.get("kind") == "airline"
    if is_airline and "arrivals" not in instance:
        merged.pop("arrivals", None)
    return merged


def _merged_block(base: Any, changes: Any) -> Any:
    """Return a top-level block with an instance's keys. Another `kind` replaces the whole block."""
    if not isinstance(base, MappingNode) or not isinstance(changes, MappingNode):
        return changes
    if "kind" in base and "kind" in changes and base["kind"] != changes["kind"]:
        return changes
    merged = MappingNode(base)
    for key, value in changes.items():
        merged.put(key, value, changes.locations[key])
    return merged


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
        """Return a hash of the function, so that results aren't reused once it has changed."""
        return hashlib.sha256(self.function.fingerprint()).digest()

    def instances(self, seed: int) -> MappingNode:
        """Generate the instances.

        The random numbers of instance i depend only on the seed and i, so a sweep changes only the
        keys that it names.
        """
        check_signature(self.function, ["rng"], self.params)
        streams = Streams.of(seed, 0, np.arange(self.count), Role.INSTANCE)
        instances = MappingNode()
        for index in range(self.count):
            try:
                instance = self._generate_one(streams.generator(index))
                if index == 0:
                    again = self._generate_one(streams.generator(index))
                    check_repeats(self.function, _same(instance, again))
            except SpecError as error:
                raise SpecError(f"for instance {index}, {error.cause}", *error.keys) from None
            instances.put(str(index), instance, _GENERATED)
        return instances

    def _generate_one(self, rng: np.random.Generator) -> MappingNode:
        returned = call_function(self.function, [rng], self.params)
        self._check_returned(returned)
        instance = tree_of(returned, _GENERATED)
        for block in instance.values():
            if isinstance(block, MappingNode):
                self._make_paths_absolute(block)
        return instance

    def _check_returned(self, returned: Any) -> None:
        if not isinstance(returned, Mapping):
            found = "None" if returned is None else f"a {type(returned).__name__}"
            cause = f"{found} instead of a mapping with `problem` or `arrivals`"
            raise SpecError(f"{self.function} returned {cause}", "function")
        for key in returned:
            if key not in INSTANCE_BLOCKS:
                cause = unknown("key", key, INSTANCE_BLOCKS)
                raise SpecError(f"{self.function} returned an {cause}", "function")

    def _make_paths_absolute(self, block: MappingNode) -> None:
        for key, value in block.items():
            if not isinstance(value, str):
                continue
            if key == "path" or (key == "function" and ".py:" in value):
                # A path that can't be expanded is reported when its block is validated.
                with suppress(ValueError):
                    block[key] = str(expand_path(value, self.folder.absolute()))


def _same(first: Any, second: Any) -> bool:
    """Whether two trees have the same plain values. Functions and other objects aren't compared."""
    if isinstance(first, dict) and isinstance(second, dict):
        return _same([*first, *first.values()], [*second, *second.values()])
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_same, first, second))
    return not isinstance(first, str | int | float) or repr(first) == repr(second)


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
    generation = _Generation.model_validate(given, context=context)
    generate = generation.generate
    with under_keys("generate"):
        if generate.count > at_most:
            raise SpecError(f"the grid has room for only {at_most:,} instances", "count")
        instances = generate.instances(generation.seed)
    for name in INSTANCE_BLOCKS:
        _check_set_flags(root, name, instances, generate.function)
    root = MappingNode(root)
    root.put("instances", instances, root.locations["generate"])
    return root, str(generate.function)


def _check_set_flags(root: MappingNode, name: str, instances: MappingNode, function: Code) -> None:
    """Refuse a `--set` in the top-level block `name`, if every instance replaces that key."""
    if not isinstance(root.get(name), MappingNode):
        return
    generated = [instance.get(name) for instance in instances.values()]
    for key, location in root[name].locations.items():
        is_from_flag = isinstance(location, str)
        is_replaced = all(isinstance(block, MappingNode) and key in block for block in generated)
        if is_from_flag and is_replaced:
            raise InputError(
                f"{location}: {function} returns `{name}.{key}`, so this has no effect. To "
                "override that value, give the key as an axis: "
                f"--set 'sweep.{name}.{key}=[VALUE]'"
            )
