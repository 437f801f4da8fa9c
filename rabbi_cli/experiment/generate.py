"""Instances that a user's function makes."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from rabbi_cli.experiment.document import Block, tree_of
from rabbi_cli.experiment.edits import INSTANCE_BLOCKS
from rabbi_cli.model.streams import Role, Streams
from rabbi_cli.support.errors import SpecError, under, unknown
from rabbi_cli.support.fields import Count, Name, Positive, Schema, Untyped, is_null
from rabbi_cli.support.user_code import CodeField
from rabbi_cli.support.user_function import call_function, check_signature


class GenerateSpec(Schema):
    """`count` instances from a function make(rng, **params), as `file.py:name` or `module:name`."""

    function: CodeField
    count: Positive
    params: dict[Name, Untyped] = {}  # noqa: RUF012

    def fingerprint(self) -> bytes:
        return hashlib.sha256(self.function.fingerprint()).digest()

    def instances(self, seed: int) -> Block:
        """Instance i depends on the seed and i alone, so a sweep changes only what it names."""
        check_signature(self.function, ["rng"], self.params)
        instances, streams = Block(), Streams.of(seed, 0, np.arange(self.count), Role.INSTANCE)
        place = "as generated"
        for index in range(self.count):
            try:
                made = call_function(self.function, [streams.generator(index)], self.params)
                instances.put(str(index), tree_of(self._checked(made), place), place)
            except SpecError as error:
                raise SpecError(f"for instance {index}, {error.cause}", *error.keys) from None
        return instances

    def _checked(self, made: Any) -> Mapping[str, Any]:
        if not isinstance(made, Mapping):
            found = "None" if made is None else f"a {type(made).__name__}"
            cause = f"{found}, and not a mapping with `problem` or `arrivals`"
            raise SpecError(f"{self.function} returned {cause}", "function")
        for key in (key for key in made if key not in INSTANCE_BLOCKS):
            cause = unknown("key", key, INSTANCE_BLOCKS)
            raise SpecError(f"{self.function} returned an {cause}", "function")
        return made


class _Generation(Schema):
    """The keys of a spec that its generated instances depend on."""

    seed: Count = 0
    generate: GenerateSpec


GENERATION_KEYS = tuple(_Generation.model_fields)


def with_generated_instances(
    root: Block, context: dict[str, Any], at_most: int
) -> tuple[Block, str | None]:
    """The spec with the `instances` that its `generate` stands for, and the function's name."""
    if is_null(root.get("generate")):
        return root, None
    if not is_null(root.get("instances")):
        raise SpecError("a spec has either `instances` or `generate`, not both", "generate")
    given = {key: root[key] for key in GENERATION_KEYS if key in root}
    keys = _Generation.model_validate(given, context=context)
    with under("generate"):
        if keys.generate.count > at_most:
            raise SpecError(f"the grid has room for {at_most:,} instances only", "count")
        root = Block(root)
        root.put("instances", keys.generate.instances(keys.seed), root.places["generate"])
    return root, str(keys.generate.function)
