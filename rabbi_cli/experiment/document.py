"""A spec as a tree that records where each of its values was written."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import ObjectKey

#: Limits on the size of a spec's tree, which YAML aliases could otherwise make huge.
MAX_DEPTH, MAX_NODES = 32, 10**6
#: Where a value was written: a line number in the spec's file, or the flag that gave it.
Location = int | str | None


class MappingNode(dict[Any, Any]):
    def __init__(self, other: "MappingNode | None" = None) -> None:
        super().__init__(other or {})
        self.locations: dict[Any, Location] = {} if other is None else dict(other.locations)

    def put(self, key: Any, value: Any, location: Location) -> None:
        self[key], self.locations[key] = value, location


class ListNode(list[Any]):
    def __init__(self, other: "ListNode | None" = None) -> None:
        super().__init__(other or [])
        self.locations: list[Location] = [] if other is None else list(other.locations)

    def put(self, index: int, value: Any, location: Location) -> None:
        self[index : index + 1], self.locations[index : index + 1] = [value], [location]


def tree_of(spec: Mapping[str, Any], location: Location = None) -> MappingNode:
    """Build the tree of a spec that was given as Python objects."""
    nodes = 0

    def tree(value: Any, depth: int) -> Any:
        nonlocal nodes
        if (nodes := nodes + 1) > MAX_NODES or depth > MAX_DEPTH + 1:
            limit = f"{MAX_DEPTH} levels or {MAX_NODES:,} nodes"
            raise InputError(f"{location or 'spec'}: over the limit of {limit}")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if not isinstance(value, Mapping | list | tuple | range):
            return str(value) if isinstance(value, PurePath) else value
        node: Any = MappingNode() if isinstance(value, Mapping) else ListNode()
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            if isinstance(node, MappingNode):
                key = str(key) if isinstance(key, str) else ObjectKey.of(key)
            node.put(key, tree(item, depth + 1), location)
        return node

    return tree(spec, 1)
