"""Load a spec from a YAML file or a dict, and check all of it."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pydantic

from rabbi_cli.experiment.document import MappingNode, tree_of
from rabbi_cli.experiment.edits import edited, policy_key, with_settings
from rabbi_cli.experiment.errors import input_error, spec_errors
from rabbi_cli.experiment.import_flags import unread_settings
from rabbi_cli.experiment.instances import (
    GENERATION_KEYS,
    for_instance,
    instance_names,
    with_generated_instances,
)
from rabbi_cli.experiment.policy_entries import policy_entries
from rabbi_cli.experiment.saved import saved_spec
from rabbi_cli.experiment.schema import Experiment
from rabbi_cli.experiment.sweep import Edit, Value, sweep_axes, sweep_points, swept_keys
from rabbi_cli.experiment.variants import Variant, VariantBuilder, common_starts, has_default_start
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.support.columns import RESERVED
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.fields import is_null, listed
from rabbi_cli.support.files import MEGABYTE, read_text
from rabbi_cli.support.formatting import assignments
from rabbi_cli.user_code.importer import forget_imports

#: A larger spec or grid takes too long to check, and is probably a mistake.
MAX_BYTES, MAX_CELLS = 5 * MEGABYTE, 10**4


@dataclass(frozen=True, eq=False)
class Spec:
    """A checked experiment, as returned by `load_spec`. Any function that takes a spec accepts it.

    Attributes:
        name: The name of the result folder. The other attributes aren't public.

    Example:
        >>> spec = load_spec({
        ...     "name": "seats",
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["rabbi"],
        ... })
        >>> isinstance(spec, Spec), spec.name
        (True, 'seats')
    """

    name: str
    path: Path | None  #: as the user named it; None for a dict
    settings: tuple[str, ...]  #: the `--set` flags that it was loaded with
    variants: list[Variant] = field(repr=False)
    inputs: dict[str, str] = field(repr=False)  #: each data file's SHA-256
    document: MappingNode = field(repr=False)
    folder: Path = field(repr=False)
    #: Whether `--set` has left out some points of a sweep.
    narrowed: bool = field(default=False, repr=False)

    @property
    def source(self) -> str:
        return str(self.path or "spec")

    @property
    def axes(self) -> list[str]:
        return list(self.variants[0].point)

    @property
    def solvers(self) -> set[str]:
        return {variant.experiment.solver for variant in self.variants}

    @property
    def has_stored_policies(self) -> bool:
        """Whether this is a result folder's copy of a spec, with the policies that ran then."""
        if self.path is None or self.path.name != "spec.yaml":
            return False
        edited = any(setting.startswith("policies") for setting in self.settings)
        return (self.folder / "run.json").is_file() and not edited

    def as_yaml(self) -> str:
        """Return the spec as YAML that runs the same way from any folder."""
        return saved_spec(self.document, self.folder, self.variants)

    def error(self, cause: str, *keys: str | int) -> InputError:
        return input_error(self.source, self.document, [SpecError(cause, *keys)])


SpecLike = Spec | Mapping[str, Any] | str | os.PathLike[str]


def load_spec(spec: SpecLike, settings: Sequence[str] = ()) -> Spec:
    """Read and check a spec, with its files. Raises `InputError` if anything is wrong.

    Args:
        spec: The path of a YAML file, a dict with the same keys, or a `Spec`.
        settings: Changes to the spec, as `KEY=VALUE` strings like those of `--set`.

    Example:
        >>> spec = {
        ...     "problem": {"kind": "secretary", "horizon": 9, "capacity": 3, "rewards": [5, 1]},
        ...     "arrivals": {"kind": "iid", "probabilities": [0.5, 0.5]},
        ...     "policies": ["rabbi"],
        ... }
        >>> load_spec(spec, ["name=larger", "problem.capacity=6"]).name
        'larger'
    """
    return _load(spec, settings, one_policy=False)


def load_for_one_policy(spec: SpecLike, settings: Sequence[str] = ()) -> Spec:
    """Like `load_spec`, but a class that fails to load is an error only if its policy is used."""
    return _load(spec, settings, one_policy=True)


def load_without_policies(spec: SpecLike) -> Spec:
    """Like `load_spec`, but the spec needs no policies, and any that it has aren't loaded."""
    if isinstance(spec, Spec):
        return spec
    path, folder, root = _read(spec)
    return _build(path, folder, _only_greedy(root), [], one_policy=False)


def _only_greedy(root: MappingNode) -> MappingNode:
    root = MappingNode(root)
    root.put("policies", "greedy", None)
    root.pop("baseline", None)
    return root


def _load(spec: SpecLike, settings: Sequence[str], one_policy: bool) -> Spec:
    if not isinstance(spec, Spec):
        return _build(*_read(spec), settings, one_policy)
    return _build(spec.path, spec.folder, spec.document, settings, one_policy) if settings else spec


def _read(
    spec: Mapping[str, Any] | str | os.PathLike[str],
) -> tuple[Path | None, Path, MappingNode]:
    """Return the spec's file, the folder that its paths are relative to, and its tree."""
    if isinstance(spec, Mapping):
        return None, Path.cwd(), tree_of(spec)
    root = parse_yaml(read_text(path := Path(spec), MAX_BYTES), str(path))
    if not isinstance(root, MappingNode):
        found = "the file is empty" if is_null(root) else "this file isn't a mapping"
        raise InputError(
            f"{path}:1: a spec must be a mapping with `problem` and `policies`; {found}"
        )
    return path, path.parent, root


def _build(
    path: Path | None, folder: Path, root: MappingNode, settings: Sequence[str], one_policy: bool
) -> Spec:
    source = str(path or "spec")
    for message in () if one_policy else unread_settings(root, settings, live=True):
        raise InputError(message)
    # The swept keys determine the policies' labels, which must not change when `--set` narrows a
    # sweep to one point.
    swept = _swept_keys(root)
    written, root = root, with_settings(root, settings)
    narrowed = _swept_keys(root) == swept and _sweep_size(root) < _sweep_size(written)
    if is_null(root.get("name")) and root.get("name") != "null":
        root.put("name", path.stem if path else "experiment", None)

    forget_imports()
    builder = VariantBuilder()
    with _errors_located(source, root):
        context = {"folder": folder, "one_policy": one_policy}
        build = partial(_variants, source, context, builder=builder, swept=swept)
        variants = build(root, starts={})
        points = list(variants)
        if narrowed and any(map(has_default_start, variants)):
            # One point of a sweep must cover the same weeks alone as it does among the others.
            points += build(_with_sweep_of(written, root), starts={})
        if starts := common_starts(points):
            variants = build(root, starts=starts)
            if narrowed:
                # The spec's copy lacks the other points, so it must state the date.
                root = _with_starts(root, starts)
    name = str(root["name"])
    return Spec(
        name, path, tuple(settings), variants, builder.inputs, root, folder.absolute(), narrowed
    )


def _swept_keys(root: MappingNode) -> set[str]:
    with suppress(SpecError):
        return swept_keys(sweep_axes(root, []))
    return set()


def _sweep_size(root: MappingNode) -> int:
    with suppress(SpecError):
        return math.prod(len(axis.values) for axis in sweep_axes(root, []))
    return 0


def _with_starts(root: MappingNode, starts: Mapping[str, str]) -> MappingNode:
    names = instance_names(root)
    for instance, start in starts.items():
        prefix = f"instances.{instance}." if instance in names else ""
        root = edited(root, f"{prefix}arrivals.from", start, None)
    return root


def _with_sweep_of(written: MappingNode, root: MappingNode) -> MappingNode:
    root = MappingNode(root)
    root.put("sweep", written["sweep"], written.locations["sweep"])
    return root


def _variants(
    source: str,
    context: dict[str, Any],
    root: MappingNode,
    builder: VariantBuilder,
    swept: set[str],
    starts: Mapping[str, str],
) -> list[Variant]:
    """Build the variants. `starts` has the `arrivals.from` to give to some instances."""
    axes = sweep_axes(root, list(RESERVED))
    names, swept = instance_names(root), swept | swept_keys(axes)
    cells_per_variant = math.prod(
        len(listed(root.get(key))) for key in ("scaling", "traces", "policies")
    )
    _check_cells(
        cells := cells_per_variant * len(names) * math.prod(len(axis.values) for axis in axes)
    )
    variants: list[Variant] = []
    for point, edits in sweep_points(axes):
        base = _swept(root, [e for e in edits if e[0].partition(".")[0] in GENERATION_KEYS])
        with _errors_located(source, base, _context(None, point)):
            base, generator = with_generated_instances(base, context, MAX_CELLS // max(cells, 1))
        for name in instance_names(base):
            document, instance = _variant_document(base, name, edits), str(name or root["name"])
            if instance in starts:
                document = edited(document, "arrivals.from", starts[instance], None)
            with _errors_located(source, document, _context(name, point, generator)):
                experiment = Experiment.model_validate(document, context=context)
                parameters = list(filter(None, (policy_key(document, key) for key in swept)))
                entries = policy_entries(experiment.policies, parameters)
                variants += builder.variants(experiment, entries, instance, name is not None, point)
            _check_cells(cells_per_variant * len(variants))
    (instance, _), count = Counter((v.instance, str(v.point)) for v in variants).most_common(1)[0]
    if count > 1:
        raise SpecError(
            f"two instances are named {instance!r}", "instances" if names[0] else "problem"
        )
    return variants


def _variant_document(root: MappingNode, name: str | None, edits: list[Edit]) -> MappingNode:
    """Return the spec of one instance at one point of the sweep.

    The sweep's edits are applied last, except for those to keys under `instances`.
    """
    instance_edits = [edit for edit in edits if edit[0].startswith("instances.")]
    others = [edit for edit in edits if not edit[0].startswith("instances.")]
    for key, _, _ in instance_edits:
        if not any(key.startswith(f"instances.{known}.") for known in instance_names(root)):
            raise SpecError(f"{key}: this key doesn't name an instance", "sweep")
    return _swept(for_instance(_swept(root, instance_edits), name), others)


def _swept(document: MappingNode, edits: list[Edit]) -> MappingNode:
    for key, value, location in edits:
        try:
            document = edited(document, key, value, location)
        except SpecError as invalid:
            raise SpecError(f"{key}: {invalid.cause}", "sweep") from None
    return document


def _check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise SpecError(f"the grid has {count:,} cells, which is over the limit of {MAX_CELLS:,}")


def _context(instance: str | None, point: dict[str, Value], generator: str | None = None) -> str:
    named = instance and f"instance {instance}" + (f" from {generator}" if generator else "")
    parts = [named, point and f"sweep {assignments(point)}"]
    return f" (in {'; '.join(map(str, filter(None, parts)))})" if instance or point else ""


@contextmanager
def _errors_located(source: str, document: MappingNode, context: str = "") -> Iterator[None]:
    try:
        yield
    except SpecError as invalid:
        raise input_error(source, document, [invalid], context) from None
    except pydantic.ValidationError as error:
        raise input_error(source, document, spec_errors(error), context) from None
