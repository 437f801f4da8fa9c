"""`rabbi schema`."""

import json

from rabbi_cli.cli.console import exit_status


def schema() -> None:
    """Print the JSON Schema of a spec, for completion in editors."""
    with exit_status():
        from rabbi_cli.experiment.schema import json_schema

        print(json.dumps(json_schema(), indent=2, ensure_ascii=False))
