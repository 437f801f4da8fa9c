from rabbi_cli.cli import main

main()
