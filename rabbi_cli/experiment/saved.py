"""The copy of a spec in its result folder, which gives the same tables from any other folder."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.experiment.variants import Variant
from rabbi_cli.experiment.yaml_text import dump_yaml
from rabbi_cli.support.fields import expand_path, is_null, listed, untyped_value
from rabbi_cli.support.formatting import format_value

#: A dotted key that names a policy's class or function, and isn't one of its own parameters.
_POLICY_CODE_KEY = re.compile(r"policies\.(?!(.*\.)?(params|tune)\.)(.+\.)?(class|function)")


def saved_spec(root: MappingNode, folder: Path, variants: Sequence[Variant]) -> str:
    """Return a spec as YAML, in which no path is relative to its `folder` any more."""
    paths = _AbsolutePaths(root, folder)
    saved = {key: paths.at(key, value) for key, value in root.items()}
    if isinstance(root.get("sweep"), dict):
        saved["sweep"] = {name: paths.axis(name, given) for name, given in root["sweep"].items()}
    generate = saved.get("generate")
    if isinstance(generate, dict) and is_null(generate.get("folder")):
        generate["folder"] = str(folder)
    _keep_labels(listed(root.get("policies")), listed(saved.get("policies")), variants)
    return dump_yaml(saved)


class _AbsolutePaths:
    """Makes the paths in a spec's values absolute.

    A path is identified by its whole dotted key, because a type or a parameter may also be named
    `path`.
    """

    def __init__(self, root: MappingNode, folder: Path) -> None:
        self._folder = folder
        self._path_keys = {"generate.folder"}
        self._function_keys = {"generate.function"}
        prefixes = [""]
        if isinstance(root.get("instances"), dict):
            prefixes += [f"instances.{name}." for name in root["instances"]]
        for prefix in prefixes:
            self._path_keys |= {f"{prefix}problem.path", f"{prefix}arrivals.path"}
            self._path_keys.add(f"{prefix}arrivals.turned_away")
            self._function_keys |= {f"{prefix}arrivals.function", f"{prefix}history.function"}

    def at(self, key: str, node: Any) -> Any:
        """Return a copy of the value at a dotted key, with absolute paths."""
        if isinstance(node, dict):
            return {name: self.at(f"{key}.{name}", value) for name, value in node.items()}
        if isinstance(node, list):
            return [self.at(f"{key}.{index}", item) for index, item in enumerate(node)]
        if isinstance(node, str) and self._is_path(key, node):
            with suppress(ValueError):
                return str(expand_path(node, self._folder))
        return node

    def axis(self, name: str, given: Any) -> Any:
        """Return a copy of an axis of the sweep, with absolute paths."""
        if isinstance(given, dict):
            return {label: self._edits(edits) for label, edits in given.items()}
        values = [self.at(name, value) for value in listed(given)]
        if values == listed(given):
            return given
        # The axis's column keeps the paths as they were written, so they become labels.
        labels = [format_value(untyped_value(value)) for value in listed(given)]
        return {label: {name: value} for label, value in zip(labels, values, strict=True)}

    def _edits(self, edits: Any) -> Any:
        if is_null(edits):
            return edits
        return {key: self.at(key, value) for key, value in edits.items()}

    def _is_path(self, key: str, text: str) -> bool:
        if key in self._path_keys:
            return True
        names_code = key in self._function_keys or bool(_POLICY_CODE_KEY.fullmatch(key))
        # Code may also be named by its module.
        return names_code and ".py:" in text


def _keep_labels(given: list[Any], saved: list[Any], variants: Sequence[Variant]) -> None:
    """Write out the default label of each policy whose `class` or `function` is rewritten.

    A default label includes the class or function, so it would otherwise change.
    """
    labels_by_variant = [list(variant.entries) for variant in variants]
    for index, (before, after) in enumerate(zip(given, saved, strict=True)):
        if not isinstance(before, dict) or "label" in before:
            continue
        code_keys = before.keys() & {"class", "function"}
        is_rewritten = any(callable(before[key]) or after[key] != before[key] for key in code_keys)
        # A sweep may change the list of policies.
        labels = {own[index] if index < len(own) else None for own in labels_by_variant}
        if is_rewritten and len(labels) == 1:
            after["label"] = labels.pop()
