"""The commands that replay a result folder's episodes, to be run in that folder."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from rabbi_cli.experiment.yaml_text import dump_yaml, parse_yaml
from rabbi_cli.plotting.study import Study, given_name
from rabbi_cli.results.run_record import RANDOM_OUTCOMES
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import UnquotedText, listed, untyped_value
from rabbi_cli.support.formatting import format_value
from rabbi_cli.support.shell import command_line

#: The keys of a cell's record that `rabbi replay` has a flag for, apart from the policy.
_CASE_FLAGS = ("instance", "scale", "traces")


class ReplayCommands:
    """Writes `rabbi replay` commands, with a flag for each choice that the spec leaves open.

    Args:
        study: The folder's results.
        spec: The text of the folder's spec.yaml.
    """

    def __init__(self, study: Study, spec: str) -> None:
        self._study = study
        self._spec = spec

    def command(self, row: Mapping[str, Any], episode: int | str) -> str:
        """Return the command for an episode of the cell that a table's row belongs to."""
        cell = self._study.record_of(row)
        words: list[object] = ["rabbi", "replay", "spec.yaml"]
        if "policy" in self._open_choices:
            words += ["--policy", cell["policy"]]
        words += ["--episode", episode]
        for name in _CASE_FLAGS:
            if name in self._open_choices:
                words += [f"--{name}", cell[name]]
        for setting in self._settings(cell["sweep"]):
            words += ["--set", setting]
        # Probes and offers have no losses. An old folder doesn't tell whether it has those.
        if cell.get("upper_bound", RANDOM_OUTCOMES) != RANDOM_OUTCOMES:
            words.append("--losses")
        return command_line(*words)

    @cached_property
    def _open_choices(self) -> list[str]:
        """The flags that have several values in the spec. An unfinished run doesn't show which."""
        run = self._study.run
        names = ["policy", *_CASE_FLAGS]
        if not run["complete"]:
            return names
        planned = [*run["cells"], *run["skips"]]
        return [name for name in names if len({cell[name] for cell in planned}) > 1]

    def _settings(self, point: Mapping[str, Any]) -> list[str]:
        """Return the values of `--set` that narrow the sweep to one point."""
        narrowed = {}
        for axis, value in point.items():
            name = given_name(axis)
            # A value that the spec has lost since the run is given as the tables have it.
            narrowed[name] = self._narrowed_axes.get(name, {}).get(format_value(value), [value])

        open_axes = [name for name in narrowed if len(self._narrowed_axes.get(name, ())) != 1]
        if not all(map(_is_dotted_key, open_axes)):
            return [f"sweep={_one_line(narrowed)}"]
        settings = []
        for name in open_axes:
            (value_or_label,) = narrowed[name]
            settings.append(f"{name}={_one_line(value_or_label)}")
        return settings

    @cached_property
    def _narrowed_axes(self) -> dict[str, dict[str, Any]]:
        """Each axis of the spec's sweep, narrowed to each of its values.

        The tables' text for a value won't do in a command. It lacks quotes, the digits after the
        tenth, and the order of a mapping's keys.
        """
        try:
            root = parse_yaml(self._spec, "spec.yaml")
        except InputError:
            return {}
        if not isinstance(root, dict) or not isinstance(root.get("sweep"), dict):
            return {}
        return {name: _narrowed_to_each(axis) for name, axis in root["sweep"].items()}


def _narrowed_to_each(axis: Any) -> dict[str, Any]:
    """Return a copy of an axis with only one value or label, by the tables' text for each."""
    if isinstance(axis, dict):
        return {_in_tables(UnquotedText(label)): {label: axis[label]} for label in axis}
    return {_in_tables(value): [value] for value in listed(axis)}


def _in_tables(value: Any) -> str:
    return format_value(untyped_value(value))


def _is_dotted_key(name: str) -> bool:
    """Whether `--set` can name an axis. One with labelled values may have any name."""
    return "=" not in name and all(name.split("."))


def _one_line(value: Any) -> str:
    """Write a value as YAML. It is put in a list meanwhile, so that no end marker follows it."""
    in_list = dump_yaml([value], flow=True).strip()
    return in_list.removeprefix("[").removesuffix("]")
