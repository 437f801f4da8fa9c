"""Messages for changes to keys under `import`, which only records how a log was read."""

from collections.abc import Iterator, Sequence

from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.support.shell import command_line

#: The key of the spec that holds each flag's value.
_SPEC_KEYS = {
    "lag": "arrivals.lag",
    "from": "arrivals.from",
    "until": "arrivals.until",
    "overbooking_cost": "problem.overbooking_cost",
    "upgrade": "problem.upgrades",
}
#: The keys that are never read, even in live use.
_NEVER_READ = ("log", "sheet", "names", "where", "capacity", *_SPEC_KEYS)
#: The maximum number of resources that a message lists.
_MAX_LISTED = 10


def unread_settings(root: MappingNode, settings: Sequence[str], live: bool) -> Iterator[str]:
    """Yield a message for each `--set` that would have no effect, in a run or in live use."""
    for setting in settings:
        key = setting.partition("=")[0]
        if key.startswith("import.") and (not live or key.split(".")[1] in _NEVER_READ):
            yield f"--set {setting}: {import_key_message(root, key)}"


def import_key_message(root: MappingNode, key: str) -> str:
    remedies = {"capacity": _capacity_remedy(root)}
    remedies |= {flag: f"set `{spec_key}`" for flag, spec_key in _SPEC_KEYS.items()}
    remedy = remedies.get(key.split(".")[1], "run `rabbi import` again with that flag")
    return f"`import` only records how the log was read, so this has no effect; {remedy}"


def _capacity_remedy(root: MappingNode) -> str:
    remedy, problem = "set `problem.resources`", root.get("problem")
    if isinstance(problem, dict) and problem.get("kind") == "calendar":
        return "set `problem.capacity`"
    resources = problem.get("resources") if isinstance(problem, dict) else None
    if not isinstance(resources, dict) or len(resources) > _MAX_LISTED:
        return f"{remedy}, which has each resource's capacity, or import again"
    capacities = ", ".join(f"{name}: {capacity}" for name, capacity in resources.items())
    flag = command_line("--set", f"problem.resources={{{capacities}}}")
    return f"{remedy}, by changing the numbers in {flag}"
