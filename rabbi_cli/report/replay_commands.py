"""The commands that replay a result folder's episodes, to be run in that folder."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from rabbi_cli.experiment.narrowing import narrowing_settings
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.plotting.study import Study, given_name
from rabbi_cli.results.run_record import RANDOM_OUTCOMES
from rabbi_cli.support.errors import InputError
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
        point = {given_name(axis): value for axis, value in cell["sweep"].items()}
        for setting in narrowing_settings(self._sweep, point):
            words += ["--set", setting]
        # Probes and offers have no losses. An old folder doesn't tell whether it has those.
        if "upper_bound" in cell and cell["upper_bound"] != RANDOM_OUTCOMES:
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

    @cached_property
    def _sweep(self) -> dict[str, Any]:
        """The spec's sweep. It is empty if the spec has none, or can no longer be read."""
        try:
            root = parse_yaml(self._spec, "spec.yaml")
        except InputError:
            return {}
        sweep = root.get("sweep") if isinstance(root, dict) else None
        return sweep if isinstance(sweep, dict) else {}
