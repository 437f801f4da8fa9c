"""The commands that replay a result folder's episodes, to be run in that folder."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from rabbi_cli.experiment.narrowing import narrowing_settings
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.plotting.study import Study, given_name
from rabbi_cli.results.migrations import records_upper_bounds
from rabbi_cli.results.replay_command import replay_command
from rabbi_cli.results.run_record import RANDOM_OUTCOMES
from rabbi_cli.support.errors import InputError

#: The keys of a cell's record that `rabbi replay` has a flag for.
_CELL_KEYS = ("policy", "instance", "scale", "traces")


class ReplayCommands:
    """Writes `rabbi replay` commands, with a flag for each choice that the spec leaves open.

    Args:
        study: The folder's results.
        spec: The text of the folder's spec.yaml.
    """

    def __init__(self, study: Study, spec: str) -> None:
        self._study = study
        self._spec = spec
        self._records_upper_bounds = records_upper_bounds(study.run)

    def command(self, row: Mapping[str, Any], episode: int | str) -> str:
        """Return the command for an episode of the cell that a table's row belongs to."""
        cell = self._study.record_of(row)
        choices = {name: cell[name] for name in self._varying_keys} | {"episode": episode}
        point = {given_name(axis): value for axis, value in cell["sweep"].items()}
        settings = narrowing_settings(self._sweep, point)
        # Probes and offers have no losses.
        has_losses = self._records_upper_bounds and cell["upper_bound"] != RANDOM_OUTCOMES
        return replay_command("spec.yaml", choices, settings, has_losses)

    @cached_property
    def _varying_keys(self) -> Sequence[str]:
        """The keys that have several values in the spec. An unfinished run doesn't show which."""
        run = self._study.run
        if not run["complete"]:
            return _CELL_KEYS
        planned = [*run["cells"], *run["skips"]]
        return [name for name in _CELL_KEYS if len({cell[name] for cell in planned}) > 1]

    @cached_property
    def _sweep(self) -> dict[str, Any]:
        """The spec's sweep. It is empty if the spec has none, or can no longer be read."""
        try:
            root = parse_yaml(self._spec, "spec.yaml")
        except InputError:
            return {}
        sweep = root.get("sweep") if isinstance(root, dict) else None
        return sweep if isinstance(sweep, dict) else {}
