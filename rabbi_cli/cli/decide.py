"""`rabbi decide`."""

import json
import re
import sys
from collections.abc import Iterator
from contextlib import redirect_stdout
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, BinaryIO

from typer import Option

from rabbi_cli.cli.console import exit_status
from rabbi_cli.cli.options import (
    Instance,
    PolicyLabel,
    Scale,
    Settings,
    SpecFile,
    Traces,
)
from rabbi_cli.support.errors import InputError, RunError

if TYPE_CHECKING:
    from rabbi_cli.live.allocator import Allocator

MAX_LINE, MAX_NESTING = 100_000, 32
_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?')


def decide(
    spec: SpecFile,
    policy: PolicyLabel = None,
    traces: Traces = None,
    journal: Annotated[
        Path | None, Option(metavar="FILE", help="Keep each decision here, and go on from it.")
    ] = None,
    instance: Instance = None,
    scale: Scale = None,
    settings: Settings = None,
) -> None:
    """Decide live requests: one JSON object a line in, and one out.

    \b
    {"id": "r1", "period": 3, "type": "single"}     a request; or the raw log's own columns
    {..., "episode": "2017-09-04"}                  in this episode
    {..., "option": "upgrade"}                      record a decision made elsewhere
    {..., "commit": false}                          answer, and change nothing
    {"release": "r1"}                               a cancellation
    """
    answers = sys.stdout
    # What a user's policy prints must not land among the answers.
    with exit_status(), redirect_stdout(sys.stderr):
        from rabbi_cli.experiment.load import load_for_one_policy
        from rabbi_cli.live.allocator import Allocator

        loaded = load_for_one_policy(spec, settings or [])
        with Allocator(
            loaded, policy, traces, journal, instance=instance, scale=scale
        ) as allocator:
            for answer in _answers(allocator):
                print(json.dumps(answer), file=answers, flush=True)


def _answers(allocator: "Allocator") -> Iterator[dict[str, Any]]:
    for number, line in enumerate(_lines(sys.stdin.buffer), 1):
        if not line.strip():
            continue
        keys: dict[str, Any] = {}
        try:
            answer = allocator.answer(keys := _parsed(line))
        except (InputError, RunError) as error:
            answer = {"error": f"line {number}: {error}"}
            answer |= {"id": keys["id"]} if isinstance(keys.get("id"), str | int) else {}
        yield answer


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """A line over the limit is cut there, and its rest is dropped unread."""
    while line := stream.readline(MAX_LINE + 1):
        yield line
        while not line.endswith(b"\n") and (line := stream.readline(MAX_LINE)):
            pass


def _parsed(line: bytes) -> dict[str, Any]:
    if len(line) > MAX_LINE:
        raise InputError(f"the line is over the limit of {MAX_LINE:,} bytes")
    brackets = re.findall(rb"[][{}]", _STRINGS.sub(b"", line))
    if max(accumulate(1 if b in b"[{" else -1 for b in brackets), default=0) > MAX_NESTING:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_NESTING} levels")
    try:
        keys = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_once_each)
    except ValueError as error:
        raise InputError(f"not valid JSON in UTF-8: {error}") from None
    if not isinstance(keys, dict):
        raise InputError('expected a JSON object, such as {"period": 0, "type": "single"}')
    return keys


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(keys := dict(pairs)) < len(pairs):
        raise ValueError("a key stands twice")
    return keys
