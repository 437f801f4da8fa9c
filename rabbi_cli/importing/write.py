"""What `rabbi import` writes: a spec and its log of requests."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydantic

from rabbi_cli.experiment.document import Block, input_error
from rabbi_cli.experiment.load import MAX_BYTES
from rabbi_cli.experiment.problems import CustomSpec
from rabbi_cli.experiment.schema import folder_name, spec_errors
from rabbi_cli.experiment.yaml_text import dump_yaml, parse_yaml
from rabbi_cli.importing.log import RawLog
from rabbi_cli.importing.request_types import resource_names
from rabbi_cli.model.problem import FOREVER, MAX_HORIZON, MAX_RESOURCES, MAX_TYPES
from rabbi_cli.relaxations.program import MAX_NONZEROS, timed_nonzeros
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.files import make_folder, read_text, replace_files
from rabbi_cli.support.formatting import csv_text

_FEWER_TYPES = "use fewer --type columns, a larger --reward-step or a longer --period"
_RECORD_NOTE = "# How the log was read. To change a capacity, edit `problem.resources` instead."


def write_import(log: RawLog, source: Path, out: Path) -> Path | None:
    """Write spec.yaml and requests.csv. Returns where an earlier, different spec was kept."""
    spec, requests = out / "spec.yaml", out / "requests.csv"
    text = dump_yaml(_spec(log, source, out)).replace("\nimport:\n", f"\n{_RECORD_NOTE}\nimport:\n")
    try:
        document = parse_yaml(text, str(spec))
        if len(text.encode()) > MAX_BYTES:
            raise InputError(f"{spec}: over the limit of 5 MB")
    except InputError as error:
        raise InputError(f"{error}; {_FEWER_TYPES}") from None
    _check_runs(log, document)

    contents = {requests: csv_text(_request_rows(log)), spec: text}
    backup = None
    if requests.exists() and (requests.samefile(source) or not spec.exists()):
        raise InputError(f"{requests}: `rabbi import` didn't write this file; choose another --out")
    if spec.exists() and (earlier := read_text(spec, MAX_BYTES)) != text:
        if "\nimport:" not in f"\n{earlier}":
            raise InputError(f"{spec}: `rabbi import` didn't write this file; choose another --out")
        contents[backup := out / "spec.previous.yaml"] = earlier
    make_folder(out)
    replace_files(contents)
    return backup


def _check_runs(log: RawLog, document: Block) -> None:
    """Refuse now what `rabbi run` would refuse. It skips a policy that is too large."""
    try:
        problem = CustomSpec.model_validate(document["problem"]).build()
    except pydantic.ValidationError as error:
        raise input_error(log.recipe.log, Block(), spec_errors(error)[:1]) from None
    most = int(np.bincount(log.requests.episode).max())
    if problem.reusable and (entries := timed_nonzeros(problem, most)) > MAX_NONZEROS:
        raise InputError(
            f"with {most:,} requests in one episode, the hindsight's LP would have {entries:.1e} "
            f"entries (limit {MAX_NONZEROS:.0e}); use a longer --period or a shorter --episode"
        )


def lag_of(log: RawLog) -> int:
    return log.recipe.lag or log.calendar.default_lag()


def pool_capacities(log: RawLog) -> dict[str | None, float]:
    """In order of first appearance; then the named pools that the log never asks for."""
    given, capacities = log.recipe.capacities(), {}
    pools = list(dict.fromkeys(kind.pool for kind in log.requests.kinds))
    named = [pool for pool in given if pool is not None]
    for pool in pools:
        if pool not in given and None not in given:
            raise InputError(f"--capacity: the pool {pool!r} has none; add {pool}=N, or a plain N")
        capacities[pool] = given[pool if pool in given else None]
    for pool in named:
        if pool not in capacities and None in given:
            raise InputError(f"--capacity: {unknown('pool', pool, filter(None, pools))}")
        capacities.setdefault(pool, given[pool])
    return capacities


def _spec(log: RawLog, source: Path, out: Path) -> dict[str, Any]:
    try:
        name = folder_name(out.resolve().name or ".")
    except ValueError as error:
        raise InputError(f"--out {out}: {error}") from None
    reusable = not log.recipe.start and bool(log.recipe.end or log.recipe.duration)
    return {
        "name": name,
        "description": f"A backtest on {source.name}.",
        "solver": "auto",
        "arrivals": {"kind": "log", "path": "requests.csv", "lag": lag_of(log)},
        "traces": [1],
        "policies": [
            "greedy",
            "rabbi",
            {"kind": "rabbi", "count_current": True},
            "adp" if reusable else "decomposition",
            "lookahead",
        ],
        "import": log.recipe.model_dump(exclude_defaults=True) | {"log": source.name},
        "problem": _problem(log),
    }


def _problem(log: RawLog) -> dict[str, Any]:
    calendar, kinds = log.calendar, log.requests.kinds
    resources = {
        name: capacity
        for pool, capacity in pool_capacities(log).items()
        for name in resource_names(pool, calendar)
    }
    for what, count, limit, advice in (
        ("types", len(kinds), MAX_TYPES, _FEWER_TYPES),
        ("resources", len(resources), MAX_RESOURCES, "use a longer --period or fewer pools"),
        ("periods", calendar.horizon, MAX_HORIZON, "use a longer --period"),
    ):
        if count > limit:
            raise InputError(f"the problem would have {count:,} {what} (limit {limit:,}); {advice}")
    names, indices, types = list(resources), {name: i for i, name in enumerate(resources)}, {}
    for kind in kinds:
        option = kind.option(calendar, indices)
        uses = {names[index]: amount for index, amount in option.uses.items()}
        held = {} if option.duration == FOREVER else {"duration": option.duration}
        types[kind.name] = {"reward": option.reward, "uses": uses, **held}
    return {"kind": "custom", "horizon": calendar.horizon, "resources": resources, "types": types}


def _request_rows(log: RawLog) -> Iterator[tuple[object, ...]]:
    requests, width = log.requests, 4 if log.recipe.reward else 3
    names = np.array([kind.name for kind in requests.kinds], object)
    starts = np.searchsorted(requests.episode, np.arange(log.episodes + 1))
    yield ("episode", "period", "type", "reward")[:width]
    for episode in range(log.episodes):
        label, span = log.calendar.label(episode), slice(starts[episode], starts[episode + 1])
        # 15 digits keep all that a person wrote, and drop the noise of arithmetic.
        rewards = [f"{reward:.15g}" for reward in requests.reward[span].tolist()]
        cells = zip(
            requests.period[span].tolist(), names[requests.type[span]], rewards, strict=True
        )
        yield from [(label, *row)[:width] for row in cells] or [(label, "", "", "")[:width]]
