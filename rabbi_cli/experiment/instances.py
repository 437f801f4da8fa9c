"""The `instances` of a spec: named variants of its problem, arrivals and history."""

from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.support.errors import SpecError, unknown
from rabbi_cli.support.fields import is_null

INSTANCE_BLOCKS = ("problem", "arrivals", "history")


def instance_names(root: MappingNode) -> list[str | None]:
    instances = root.get("instances")
    if is_null(instances):
        return [None]
    if not isinstance(instances, MappingNode) or not instances:
        raise SpecError("expected a mapping from names to {problem: …, arrivals: …}", "instances")
    return list(instances)


def for_instance(root: MappingNode, name: str | None) -> MappingNode:
    """Return the spec of one instance.

    Each key in one of the instance's blocks replaces the same key in the top-level block. If the
    instance's block has a different `kind`, it replaces the whole top-level block.
    """
    merged = MappingNode(root)
    merged.pop("sweep", None)
    instances = merged.pop("instances", None)
    if name is None or is_null(instances[name]):
        return merged
    if not isinstance(instance := instances[name], MappingNode):
        raise SpecError("expected {problem: …, arrivals: …}", "instances", name)
    for key, block in instance.items():
        if key not in INSTANCE_BLOCKS:
            raise SpecError(unknown("key", key, INSTANCE_BLOCKS), "instances", name, key)
        base = root.get(key)
        both = isinstance(base, MappingNode) and isinstance(block, MappingNode)
        if both and block.get("kind", base.get("kind")) == base.get("kind", block.get("kind")):  # type: ignore[union-attr]
            changes, block = block, MappingNode(base)
            block.update(changes)
            block.locations.update(changes.locations)
        merged.put(key, block, instance.locations[key])
    problem = merged.get("problem")
    if (
        isinstance(problem, MappingNode)
        and problem.get("kind") == "airline"
        and "arrivals" not in instance
    ):
        merged.pop("arrivals", None)
    return merged
