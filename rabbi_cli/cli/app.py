"""The list of commands. Each has a file of its own."""

from collections.abc import Callable
from typing import Annotated

import typer
from typer import Option

from rabbi_cli.cli.bid_prices import bid_prices
from rabbi_cli.cli.check import check
from rabbi_cli.cli.decide import decide
from rabbi_cli.cli.help import PlainHelpCommand
from rabbi_cli.cli.import_ import import_log
from rabbi_cli.cli.init import init
from rabbi_cli.cli.replay import replay
from rabbi_cli.cli.report import report
from rabbi_cli.cli.run import run
from rabbi_cli.cli.schema import schema
from rabbi_cli.support.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rabbi {__version__}")
        raise typer.Exit


@app.callback()
def rabbi(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Compare and run policies that allocate a limited stock, one request at a time.

    \b
    To get started:
      rabbi init
      rabbi run configs/smoke.yaml
      rabbi report results/

    A spec can run Python, so use only specs that you would trust as a script.
    """


#: The commands by name, in the order of the help.
_COMMANDS: dict[str, Callable[..., None]] = {
    "run": run,
    "report": report,
    "check": check,
    "replay": replay,
    "import": import_log,
    "decide": decide,
    "bid-prices": bid_prices,
    "init": init,
    "schema": schema,
}
for name, command in _COMMANDS.items():
    app.command(name, cls=PlainHelpCommand)(command)
