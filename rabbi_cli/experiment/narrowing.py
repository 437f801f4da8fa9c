"""The values of `--set` that narrow a spec's sweep to one of its points.

The result tables' text for a swept value won't do in a command. It lacks quotes, the digits after
the tenth, and the order of a mapping's keys. So each value is taken from the spec itself.
"""

from collections.abc import Mapping
from typing import Any

from rabbi_cli.experiment.sweep import Value, column_value
from rabbi_cli.experiment.yaml_text import dump_yaml
from rabbi_cli.support.fields import UnquotedText, listed
from rabbi_cli.support.formatting import format_value


def narrowing_settings(sweep: Mapping[str, Any], point: Mapping[str, Value]) -> list[str]:
    """Return a setting for each axis that has several values.

    Args:
        sweep: The spec's `sweep`, as it is written.
        point: The value of each axis, as the result tables have it.
    """
    narrowed = {}
    open_axes = []
    for name, value in point.items():
        choices = _narrowed_to_each(sweep[name]) if name in sweep else {}
        # A value that the spec has lost since the run is given as the tables have it.
        narrowed[name] = choices.get(format_value(value), [value])
        if len(choices) != 1:
            open_axes.append(name)

    if not all(map(_is_dotted_key, open_axes)):
        return [f"sweep={_one_line(narrowed)}"]
    settings = []
    for name in open_axes:
        (value_or_label,) = narrowed[name]
        settings.append(f"{name}={_one_line(value_or_label)}")
    return settings


def _narrowed_to_each(axis: Any) -> dict[str, Any]:
    """Return a copy of an axis with only one value or label, by the tables' text for each."""
    if isinstance(axis, dict):
        return {_in_tables(UnquotedText(label)): {label: axis[label]} for label in axis}
    return {_in_tables(value): [value] for value in listed(axis)}


def _in_tables(value: Any) -> str:
    return format_value(column_value(value))


def _is_dotted_key(name: str) -> bool:
    """Whether `--set` can name an axis. One with labelled values may have any name."""
    return "=" not in name and all(name.split("."))


def _one_line(value: Any) -> str:
    """Write a value as YAML. It is put in a list meanwhile, so that no end marker follows it."""
    in_list = dump_yaml([value], flow=True).strip()
    return in_list.removeprefix("[").removesuffix("]")
