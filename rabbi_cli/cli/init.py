"""`rabbi init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rabbi_cli.cli.console import exit_status, say
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.shell import command_line

_PACKAGE = Path(__file__).parents[1]
_CONFIGS = Path("configs")


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write to.")] = _CONFIGS,
) -> None:
    """Write example specs and logs to a folder. Existing files are kept."""
    with exit_status():
        _write_configs(folder)


def _write_configs(folder: Path) -> None:
    from rabbi_cli.support.files import make_folder

    make_folder(folder)
    written = 0
    for example in _examples():
        copy = folder / example.name
        try:
            with copy.open("xb") as file:
                file.write(example.read_bytes())
            written += 1
        except FileExistsError:
            say(f"Kept {copy}, which already exists.")
    command = command_line("rabbi", "run", folder / "smoke.yaml")
    say(f"Wrote {counted(written, 'file')} to {folder}. Next: {command}")


def _examples() -> list[Path]:
    # In a wheel the examples are inside the package, and in a checkout they are next to it.
    shipped = _PACKAGE / "configs"
    if not shipped.is_dir():
        shipped = _PACKAGE.parent / "configs"
    return sorted(path for path in shipped.iterdir() if path.is_file())
