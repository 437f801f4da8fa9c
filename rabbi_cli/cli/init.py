"""`rabbi init`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rabbi_cli.cli.console import exit_status, say
from rabbi_cli.support.formatting import counted
from rabbi_cli.support.shell import command_line

_PACKAGE = Path(__file__).parents[1]


def init(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where they go.")] = Path("configs"),
) -> None:
    """Write the shipped configs and examples. Nothing is overwritten."""
    with exit_status():
        _write_configs(folder)


def _write_configs(folder: Path) -> None:
    from rabbi_cli.support.files import make_folder

    # A wheel has them inside the package, and a checkout beside it.
    shipped = next(p for p in (_PACKAGE / "configs", _PACKAGE.parent / "configs") if p.is_dir())
    make_folder(folder)
    written = 0
    for source in sorted(filter(Path.is_file, shipped.iterdir())):
        try:
            with (folder / source.name).open("xb") as file:
                file.write(source.read_bytes())
            written += 1
        except FileExistsError:
            say(f"Kept {folder / source.name}, which was there already.")
    command = command_line("rabbi", "run", folder / "smoke.yaml")
    say(f"Wrote {counted(written, 'file')} to {folder}. Next: {command}")
