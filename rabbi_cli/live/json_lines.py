"""Read requests as JSON lines, and answer each with a JSON line."""

import json
import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any, BinaryIO

from rabbi_cli.live.allocator import Allocator
from rabbi_cli.support.errors import InputError, RunError

#: No request needs more than this, and the limits keep a faulty sender from exhausting the memory
#: or the stack.
MAX_LINE_BYTES, MAX_NESTING = 100_000, 32
_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*+"?')


def answer_lines(allocator: Allocator, stream: BinaryIO) -> Iterator[str]:
    """Yield an answer for each non-blank line. A bad line gets an error, and reading continues."""
    for number, line in enumerate(_lines(stream), 1):
        if not line.strip():
            continue
        keys: dict[str, Any] = {}
        try:
            answer = allocator.answer(keys := _parsed(line))
        except (InputError, RunError) as error:
            answer = {"error": f"line {number}: {error}"}
            answer |= {"id": keys["id"]} if isinstance(keys.get("id"), str | int) else {}
        yield json.dumps(answer)


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """Yield the lines. A line that is over the limit is truncated, and the rest is discarded."""
    while line := stream.readline(MAX_LINE_BYTES + 1):
        yield line
        while not line.endswith(b"\n") and (line := stream.readline(MAX_LINE_BYTES)):
            pass


def _parsed(line: bytes) -> dict[str, Any]:
    if len(line) > MAX_LINE_BYTES:
        raise InputError(f"the line is over the limit of {MAX_LINE_BYTES:,} bytes")
    brackets = re.findall(rb"[][{}]", _STRINGS.sub(b"", line))
    if max(accumulate(1 if b in b"[{" else -1 for b in brackets), default=0) > MAX_NESTING:
        raise InputError(f"the JSON is nested deeper than the limit of {MAX_NESTING} levels")
    try:
        keys = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_unique_keys)
    except ValueError as error:
        raise InputError(f"not valid JSON in UTF-8: {error}") from None
    if not isinstance(keys, dict):
        raise InputError('expected a JSON object, such as {"period": 0, "type": "single"}')
    return keys


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(keys := dict(pairs)) < len(pairs):
        raise ValueError("a key appears twice")
    return keys
