"""A spec as a tree that records where each of its values was written."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import ObjectKey

#: Limits on the size of a spec's tree, which YAML aliases could otherwise make huge.
MAX_DEPTH = 32
MAX_NODES = 10**6
#: Where a value was written: a line number in the spec's file, or the flag that gave it.
Location = int | str | None


class MappingNode(dict[Any, Any]):
    """A mapping that knows where each value was written. It starts as a copy of `other`."""

    def __init__(self, other: "MappingNode | None" = None) -> None:
        super().__init__(other or {})
        self.locations: dict[Any, Location] = {} if other is None else dict(other.locations)

    def put(self, key: Any, value: Any, location: Location) -> None:
        """Set a key's value and its location."""
        self[key] = value
        self.locations[key] = location


class ListNode(list[Any]):
    """A list that knows where each entry was written. It starts as a copy of `other`."""

    def __init__(self, other: "ListNode | None" = None) -> None:
        super().__init__(other or [])
        self.locations: list[Location] = [] if other is None else list(other.locations)

    def put(self, index: int, value: Any, location: Location) -> None:
        """Set an entry and its location. The index after the last entry adds one."""
        if index == len(self):
            self.append(value)
            self.locations.append(location)
        else:
            self[index] = value
            self.locations[index] = location


def tree_of(spec: Mapping[str, Any], location: Location = None) -> MappingNode:
    """Build the tree of a spec that was given as Python objects."""
    nodes = 0

    def tree(value: Any, depth: int) -> Any:
        nonlocal nodes
        nodes += 1
        if nodes > MAX_NODES or depth > MAX_DEPTH:
            limit = f"{MAX_DEPTH} levels or {MAX_NODES:,} nodes"
            raise InputError(f"{location or 'spec'}: over the limit of {limit}")
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            mapping = MappingNode()
            for key, item in value.items():
                text = str(key) if isinstance(key, str) else ObjectKey.of(key)
                mapping.put(text, tree(item, depth + 1), location)
            return mapping
        if isinstance(value, list | tuple | range):
            entries = ListNode()
            for index, item in enumerate(value):
                entries.put(index, tree(item, depth + 1), location)
            return entries
        return str(value) if isinstance(value, PurePath) else value

    return tree(spec, depth=0)
