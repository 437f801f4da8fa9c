"""`python -m rabbi_cli` is the `rabbi` command."""

from rabbi_cli.cli import main

main()
