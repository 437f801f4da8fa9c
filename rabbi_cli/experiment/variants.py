"""The variants of a spec: each of its instances at each point of its sweep."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from rabbi_cli.arrivals.episodes import Episodes
from rabbi_cli.experiment.document import MappingNode
from rabbi_cli.experiment.edits import edited, policy_key
from rabbi_cli.experiment.errors import errors_located
from rabbi_cli.experiment.instances import (
    GENERATION_KEYS,
    for_instance,
    instance_names,
    with_generated_instances,
)
from rabbi_cli.experiment.policy_entries import PolicyEntry, baseline_of, policy_entries
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.experiment.settings import InputFiles, settings_of
from rabbi_cli.experiment.sweep import Edit, Point, Sweep, Value
from rabbi_cli.simulation.setting import Setting
from rabbi_cli.support.errors import SpecError, under_keys
from rabbi_cli.support.fields import listed
from rabbi_cli.support.formatting import assignments

#: A larger grid takes too long to check, and is probably a mistake.
MAX_CELLS = 10**4
#: The keys whose entries multiply the cells of each variant.
_CELL_KEYS = ("scaling", "traces", "policies")


@dataclass(frozen=True, eq=False)
class Variant:
    """One instance at one point of the sweep, built and checked."""

    instance: str
    point: dict[str, Value]  #: the value of each axis of the sweep
    experiment: Experiment
    settings: dict[int, Setting]  #: by scale
    entries: dict[str, PolicyEntry]  #: by label
    baseline: str  #: the label of the policy that gains are measured against

    @property
    def traces(self) -> list[float]:
        """The values of K, in increasing order."""
        return sorted(set(self.experiment.traces))

    @property
    def source(self) -> Episodes:
        """The arrivals, which are the same at every scale."""
        return next(iter(self.settings.values())).arrivals

    @property
    def episodes(self) -> range:
        """The episodes that are reported. With `precision`, a case may stop before their end."""
        return self.source.reported_episodes(self.experiment.episode_limit)


class VariantBuilder:
    """Builds the variants of one spec, and reads each of its files once.

    Args:
        source: The name that error messages give the spec.
        context: What Pydantic passes to the validators of the spec's values.
        swept_keys: The dotted keys that policies' labels leave out, since a sweep sets them.
    """

    def __init__(self, source: str, context: dict[str, Any], swept_keys: Collection[str]) -> None:
        self._source = source
        self._context = context
        self._swept_keys = swept_keys
        self.files = InputFiles()

    def variants(
        self, root: MappingNode, sweep: Sweep, without: Sweep | None = None
    ) -> list[Variant]:
        """Build each instance at each point of a sweep, apart from the points of `without`."""
        names = instance_names(root)
        cells_per_variant = math.prod(len(listed(root.get(key))) for key in _CELL_KEYS)
        cells = cells_per_variant * len(names) * sweep.size
        _check_cells(cells)
        max_generated = MAX_CELLS // max(cells, 1)

        variants = []
        for point in sweep.points():
            if without is not None and without.has(point):
                continue
            for built in self._variants_at(root, point, max_generated):
                variants += built
                # A generator, or a glob of files, may give more instances than the spec lists.
                _check_cells(cells_per_variant * len(variants))
        _check_distinct(variants, key="instances" if names[0] else "problem")
        return variants

    def _variants_at(
        self, root: MappingNode, point: Point, max_generated: int
    ) -> Iterator[list[Variant]]:
        """Yield the variants of each instance at one point. A glob of files gives several."""
        generation_edits = [edit for edit in point.edits if edit.top_key in GENERATION_KEYS]
        base = _with_edits(root, generation_edits)
        with errors_located(self._source, base, _variant_text(point)):
            base, generator = with_generated_instances(base, self._context, max_generated)
        for name in instance_names(base):
            document = _variant_document(base, name, point.edits)
            with errors_located(self._source, document, _variant_text(point, name, generator)):
                built = self._build(document, name, point)
            yield built

    def _build(self, document: MappingNode, name: str | None, point: Point) -> list[Variant]:
        experiment = Experiment.model_validate(document, context=self._context)
        swept_parameters = [policy_key(document, key) for key in self._swept_keys]
        entries = policy_entries(experiment.policies, list(filter(None, swept_parameters)))
        baseline = baseline_of(entries, experiment.baseline)
        if experiment.import_flags is not None:
            with under_keys("import"):
                experiment.import_flags.check()

        variants = []
        for file_name, settings in settings_of(experiment, self.files, is_named=name is not None):
            instance = str(file_name or name or document["name"])
            smallest = settings[min(settings)]
            with under_keys("traces"):
                smallest.arrivals.check_traces(min(experiment.traces))
            if experiment.precision is not None:
                with under_keys("precision"):
                    smallest.arrivals.check_unlimited()
            own_entries = {label: entry.for_setting(smallest) for label, entry in entries.items()}
            variants.append(
                Variant(instance, point.values, experiment, settings, own_entries, baseline)
            )
        return variants


def _variant_document(root: MappingNode, name: str | None, edits: Sequence[Edit]) -> MappingNode:
    """Return the spec of one instance at one point of the sweep.

    The sweep's edits are applied last, except for those to keys under `instances`.
    """
    instance_edits = [edit for edit in edits if edit.top_key == "instances"]
    other_edits = [edit for edit in edits if edit.top_key != "instances"]
    for edit in instance_edits:
        if not any(edit.key.startswith(f"instances.{known}.") for known in instance_names(root)):
            raise SpecError(f"{edit.key}: this key doesn't name an instance", "sweep")
    instance = for_instance(_with_edits(root, instance_edits), name)
    return _with_edits(instance, other_edits)


def _with_edits(document: MappingNode, edits: Sequence[Edit]) -> MappingNode:
    for edit in edits:
        try:
            document = edited(document, edit.key, edit.value, edit.location)
        except SpecError as invalid:
            raise SpecError(f"{edit.key}: {invalid.cause}", "sweep") from None
    return document


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise SpecError(f"the grid has {count:,} cells, which is over the limit of {MAX_CELLS:,}")


def _check_distinct(variants: Sequence[Variant], key: str) -> None:
    counts = Counter((variant.instance, str(variant.point)) for variant in variants)
    for (instance, _), count in counts.most_common(1):
        if count > 1:
            raise SpecError(f"two instances are named {instance!r}", key)


def _variant_text(point: Point, instance: str | None = None, generator: str | None = None) -> str:
    """Return the end of an error message, which says in which variant the error is."""
    parts = []
    if instance:
        parts.append(
            f"instance {instance} from {generator}" if generator else f"instance {instance}"
        )
    if point.values:
        parts.append(f"sweep {assignments(point.values)}")
    return f" (in {'; '.join(parts)})" if parts else ""
