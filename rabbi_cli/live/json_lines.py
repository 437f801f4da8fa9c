"""Read requests as JSON lines, and answer each with a JSON line."""

import json
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

from rabbi_cli.live.allocator import Allocator
from rabbi_cli.live.commands import Json
from rabbi_cli.support.errors import InputError, RunError

#: No request needs a longer line. The limit keeps a faulty sender from exhausting the memory.
_MAX_LINE_BYTES = 100_000
#: No request needs more levels. The limit keeps a faulty sender from exhausting the stack.
_MAX_NESTING = 32
#: A JSON string, which may lack its closing quote.
_STRING = re.compile(rb'"(?:[^"\\]|\\.)*+"?')
_BRACKET = re.compile(rb"[][{}]")


def answer_lines(allocator: Allocator, stream: BinaryIO) -> Iterator[str]:
    """Yield an answer for each non-blank line. A bad line gets an error, and reading continues."""
    for number, line in enumerate(_lines(stream), 1):
        if line.strip():
            yield json.dumps(_answer(allocator, line, number))


def _answer(allocator: Allocator, line: bytes, number: int) -> Json:
    """Return a line's answer, or its error with the line's id if that could be read."""
    keys: Json = {}
    try:
        keys = _parsed(line)
        return allocator.answer(keys)
    except (InputError, RunError) as error:
        answer: Json = {"error": f"line {number}: {error}"}
        if isinstance(keys.get("id"), str | int):
            answer["id"] = keys["id"]
        return answer


def _lines(stream: BinaryIO) -> Iterator[bytes]:
    """Yield the lines. A line that is over the limit is truncated, and the rest is discarded."""
    while line := stream.readline(_MAX_LINE_BYTES + 1):
        yield line
        while line and not line.endswith(b"\n"):
            line = stream.readline(_MAX_LINE_BYTES)


def _parsed(line: bytes) -> Json:
    if len(line) > _MAX_LINE_BYTES:
        raise InputError(f"the line is over the limit of {_MAX_LINE_BYTES:,} bytes")
    _check_nesting(line)
    try:
        keys = json.loads(line.decode("utf-8-sig"), object_pairs_hook=_unique_keys)
    except ValueError as error:
        raise InputError(f"not valid JSON in UTF-8: {error}") from None
    if not isinstance(keys, dict):
        raise InputError('expected a JSON object, such as {"period": 0, "type": "single"}')
    return keys


def _check_nesting(line: bytes) -> None:
    outside_strings = _STRING.sub(b"", line)
    depth = 0
    for bracket in _BRACKET.findall(outside_strings):
        depth += 1 if bracket in b"[{" else -1
        if depth > _MAX_NESTING:
            raise InputError(f"the JSON is nested deeper than the limit of {_MAX_NESTING} levels")


def _unique_keys(pairs: list[tuple[str, Any]]) -> Json:
    keys = dict(pairs)
    if len(keys) < len(pairs):
        raise ValueError("a key appears twice")
    return keys
