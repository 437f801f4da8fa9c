"""Load a spec from a YAML file or a dict, and check all of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from rabbi_cli.experiment.common_start import (
    common_starts,
    has_default_start,
    with_common_start,
    with_stated_starts,
)
from rabbi_cli.experiment.document import MappingNode, tree_of
from rabbi_cli.experiment.edits import with_settings
from rabbi_cli.experiment.errors import errors_located, input_error
from rabbi_cli.experiment.import_flags import unread_settings
from rabbi_cli.experiment.saved import saved_spec
from rabbi_cli.experiment.sweep import Sweep
from rabbi_cli.experiment.variants import Variant, VariantBuilder
from rabbi_cli.experiment.yaml_text import parse_yaml
from rabbi_cli.support.columns import RESERVED
from rabbi_cli.support.errors import InputError, SpecError
from rabbi_cli.support.fields import is_null
from rabbi_cli.support.files import MEGABYTE, read_text
from rabbi_cli.user_code.importer import forget_imports

#: A larger spec takes too long to check, and is probably a mistake.
MAX_BYTES = 5 * MEGABYTE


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
    document: MappingNode = field(repr=False)  #: with the `--set` flags applied
    folder: Path = field(repr=False)  #: the folder that its paths are relative to
    #: Whether `--set` has left out some points of a sweep.
    narrowed: bool = field(default=False, repr=False)

    @property
    def source(self) -> str:
        """The name that error messages give the spec."""
        return _source_name(self.path)

    @property
    def axes(self) -> list[str]:
        """The names of the sweep's axes."""
        return list(self.variants[0].point)

    @property
    def solvers(self) -> set[str]:
        """The solvers that any variant names."""
        return {variant.experiment.solver for variant in self.variants}

    @property
    def has_stored_policies(self) -> bool:
        """Whether this is a result folder's copy of a spec, with the policies that ran then."""
        if self.path is None or self.path.name != "spec.yaml":
            return False
        sets_policies = any(setting.startswith("policies") for setting in self.settings)
        return (self.folder / "run.json").is_file() and not sets_policies

    def as_yaml(self) -> str:
        """Return the spec as YAML that runs the same way from any folder."""
        return saved_spec(self.document, self.folder, self.variants)

    def error(self, cause: str, *keys: str | int) -> InputError:
        """Return the error for a value that turns out to be wrong after the spec was loaded."""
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
    """Like `load_spec`, for a replay or live use, which each run just one of the policies.

    A class that fails to load is an error only if its policy is used. The caller, which knows what
    it reads of the spec, must refuse the settings that have no effect.
    """
    return _load(spec, settings, one_policy=True)


def load_without_policies(spec: SpecLike) -> Spec:
    """Like `load_spec`, but the spec needs no policies, and any that it has aren't loaded."""
    if isinstance(spec, Spec):
        return spec
    written = _read(spec)
    root = MappingNode(written.root)
    # A spec must have a policy, and this one needs nothing.
    root.put("policies", "greedy", location=None)
    root.pop("baseline", None)
    return _build(written._replace(root=root), settings=[], one_policy=False)


class _Written(NamedTuple):
    """A spec as the user wrote it, before `--set` and before any check."""

    path: Path | None
    folder: Path  #: the folder that its paths are relative to
    root: MappingNode


def _load(spec: SpecLike, settings: Sequence[str], one_policy: bool) -> Spec:
    if not isinstance(spec, Spec):
        return _build(_read(spec), settings, one_policy)
    if not settings:
        return spec
    changed = _build(_Written(spec.path, spec.folder, spec.document), settings, one_policy)
    # The document already has the earlier settings, and a command that repeats a run needs all.
    return replace(changed, settings=(*spec.settings, *settings))


def _read(spec: Mapping[str, Any] | str | os.PathLike[str]) -> _Written:
    if isinstance(spec, Mapping):
        return _Written(None, Path.cwd(), tree_of(spec))
    path = Path(spec)
    root = parse_yaml(read_text(path, MAX_BYTES), str(path))
    if not isinstance(root, MappingNode):
        found = "the file is empty" if is_null(root) else "this file isn't a mapping"
        raise InputError(
            f"{path}:1: a spec must be a mapping with `problem` and `policies`; {found}"
        )
    return _Written(path, path.parent, root)


def _build(written: _Written, settings: Sequence[str], one_policy: bool) -> Spec:
    root = _document(written, settings, one_policy)
    source = _source_name(written.path)
    with errors_located(source, root):
        sweep = Sweep.of(root, taken_names=RESERVED)
        written_sweep = _sweep_if_valid(written.root)
        has_same_axes = sweep.axes.keys() == written_sweep.axes.keys()
        is_narrowed = has_same_axes and sweep.size < written_sweep.size

        # A user's modules may have read files that have changed since an earlier load.
        forget_imports()
        context = {"folder": written.folder, "one_policy": one_policy}
        # A policy's label must be the same when `--set` narrows a sweep to one point.
        builder = VariantBuilder(source, context, swept_keys=sweep.keys | written_sweep.keys)
        variants = builder.variants(root, sweep)

        # On a calendar, all the points of a sweep are backtested from one start date.
        left_out = []
        if is_narrowed and any(map(has_default_start, variants)):
            # One point of a sweep must cover the same weeks alone as it does among the others.
            left_out = builder.variants(root, written_sweep, without=sweep)
        starts = common_starts([*variants, *left_out])
        variants = [with_common_start(variant, starts) for variant in variants]
        if is_narrowed:
            # The spec's copy lacks the other points, so it must state the date.
            root = with_stated_starts(root, starts)
    return Spec(
        name=str(root["name"]),
        path=written.path,
        settings=tuple(settings),
        variants=variants,
        inputs=builder.files.hashes,
        document=root,
        folder=written.folder.absolute(),
        narrowed=is_narrowed,
    )


def _document(written: _Written, settings: Sequence[str], one_policy: bool) -> MappingNode:
    """Return the spec with the `--set` flags applied, and with a name."""
    if not one_policy:
        # Refuse what nothing reads, such as `import.capacity=9`. Other keys of `import` are read
        # only by live use, which this spec may yet be given to, so a run refuses those itself.
        message = next(unread_settings(written.root, settings, live=True), None)
        if message is not None:
            raise InputError(message)
    root = with_settings(written.root, settings)
    # The word `null` counts as no value elsewhere, but a name may be any text.
    if is_null(root.get("name")) and root.get("name") != "null":
        root.put("name", written.path.stem if written.path else "experiment", location=None)
    return root


def _sweep_if_valid(root: MappingNode) -> Sweep:
    """Return the sweep as it was written. A mistake in it is no error if `--set` has mended it."""
    try:
        return Sweep.of(root)
    except SpecError:
        return Sweep({})


def _source_name(path: Path | None) -> str:
    return str(path or "spec")
