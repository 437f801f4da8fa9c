"""`rabbi init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rabbi_cli.cli.console import exit_status, say
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.shell import command_line

_PACKAGE = Path(__file__).parents[1]


def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write to.")] = Path(
        "configs"
    ),
) -> None:
    """Write example specs and logs to a folder. Existing files are kept."""
    with exit_status():
        _write_configs(folder)


def _write_configs(folder: Path) -> None:
    from rabbi_cli.support.files import make_folder

    # In a wheel the examples are inside the package, and in a checkout they are next to it.
    shipped = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if p.is_dir())
    make_folder(folder)
    written = 0
    for source in sorted(filter(Path.is_file, shipped.iterdir())):
        try:
            with (folder / source.name).open("xb") as file:
                file.write(source.read_bytes())
            written += 1
        except FileExistsError:
            say(f"Kept {folder / source.name}, which already exists.")
    command = command_line("rabbi", "run", folder / "smoke.yaml")
    say(f"Wrote {counted(written, 'file')} to {folder}. Next: {command}")
