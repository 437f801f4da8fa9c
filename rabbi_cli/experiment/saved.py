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

_CODE_KEY = re.compile(r"policies\.(?!(.*\.)?(params|tune)\.)(.+\.)?(class|function)")


def saved_spec(root: MappingNode, folder: Path, variants: Sequence[Variant]) -> str:
    paths = _FullPaths(root, folder)
    saved = {key: paths.at(key, value) for key, value in root.items()}
    if isinstance(root.get("sweep"), dict):
        saved["sweep"] = {name: paths.axis(name, given) for name, given in root["sweep"].items()}
    if isinstance(generate := saved.get("generate"), dict) and is_null(generate.get("folder")):
        generate["folder"] = str(folder)
    _keep_labels(listed(root.get("policies")), listed(saved.get("policies")), variants)
    return dump_yaml(saved)


class _FullPaths:
    """Makes paths absolute.

    A path is identified by its whole dotted key, because a type or a parameter may also be named
    `path`.
    """

    def __init__(self, root: MappingNode, folder: Path) -> None:
        self._folder = folder
        instances = root["instances"] if isinstance(root.get("instances"), dict) else ()
        prefixes = ["", *(f"instances.{name}." for name in instances)]
        self._keys = {f"{p}{block}.path" for p in prefixes for block in ("problem", "arrivals")}
        self._keys.add("generate.folder")
        blocks = ["generate", *(p + block for p in prefixes for block in ("arrivals", "history"))]
        self._functions = {f"{block}.function" for block in blocks}

    def at(self, key: str, node: Any) -> Any:
        """Return a copy of the value at a dotted key, with absolute paths."""
        if isinstance(node, dict):
            return {name: self.at(f"{key}.{name}", value) for name, value in node.items()}
        if isinstance(node, list):
            return [self.at(f"{key}.{index}", item) for index, item in enumerate(node)]
        names_code = key in self._functions or _CODE_KEY.fullmatch(key)
        if isinstance(node, str) and (key in self._keys or (".py:" in node and names_code)):
            with suppress(ValueError):
                return str(expand_path(node, self._folder))
        return node

    def axis(self, name: str, given: Any) -> Any:
        if isinstance(given, dict):
            return {
                label: edits if is_null(edits) else {k: self.at(k, v) for k, v in edits.items()}
                for label, edits in given.items()
            }
        values = [self.at(name, value) for value in listed(given)]
        if values == listed(given):
            return given
        # The axis's column keeps the paths as they were written.
        labels = (format_value(untyped_value(value)) for value in listed(given))
        return {label: {name: value} for label, value in zip(labels, values, strict=True)}


def _keep_labels(given: list[Any], saved: list[Any], variants: Sequence[Variant]) -> None:
    """Write out the default label of each policy whose `class` or `function` is rewritten.

    A default label includes the class or function, so it would otherwise change.
    """
    labels = [list(variant.entries) for variant in variants]
    for index, (before, after) in enumerate(zip(given, saved, strict=True)):
        if not isinstance(before, dict) or "label" in before:
            continue
        distinct = {names[index] if index < len(names) else None for names in labels}
        keys = before.keys() & {"class", "function"}
        if len(distinct) == 1 and any(callable(before[k]) or after[k] != before[k] for k in keys):
            after["label"] = distinct.pop()
