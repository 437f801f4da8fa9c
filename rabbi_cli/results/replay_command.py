"""The `rabbi replay` command that repeats one episode of a run."""

from collections.abc import Iterable, Mapping

from rabbi_cli.support.shell import command_line

#: The flags that choose a cell and its episode, in the order in which a command has them.
_FLAGS = ("policy", "episode", "instance", "scale", "traces")


def replay_command(
    spec_path: str, choices: Mapping[str, object], settings: Iterable[str], losses: bool
) -> str:
    """Return a command that can be pasted into a shell.

    Args:
        spec_path: The spec's file.
        choices: The values of the flags that choose a cell and its episode, by the flags' names.
        settings: The values of `--set`.
        losses: Whether the command has `--losses`.
    """
    words: list[object] = ["rabbi", "replay", spec_path]
    for name in _FLAGS:
        if name in choices:
            words += [f"--{name}", choices[name]]
    for setting in settings:
        words += ["--set", setting]
    if losses:
        words.append("--losses")
    return command_line(*words)
