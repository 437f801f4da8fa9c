"""The time zones and durations in an Arrow schema.

Parquet has no type for either. pandas, Polars and others keep them in an Arrow schema in the
file's metadata, which DuckDB ignores. Reading them from the schema's FlatBuffers encoding takes a
few lines, whereas PyArrow would add over 100 MB to the install.
"""

import base64
import struct
from dataclasses import dataclass, field

#: Field positions in the tables of Arrow's Message.fbs and Schema.fbs.
_MESSAGE_HEADER, _SCHEMA_FIELDS, _FIELD_NAME, _FIELD_KIND, _FIELD_TYPE = 2, 1, 0, 2, 3
_TIMESTAMP_ZONE, _DURATION_UNIT = 1, 0
_TIMESTAMP, _DURATION = 10, 18
#: The microseconds in each Arrow TimeUnit: second, millisecond (default), microsecond, nanosecond.
_MICROSECONDS = (1e6, 1e3, 1.0, 1e-3)


@dataclass
class TimeTypes:
    zones: dict[str, str] = field(default_factory=dict)
    #: For each column of durations, the microseconds in one of its units.
    units: dict[str, float] = field(default_factory=dict)


def time_types(encoded: bytes) -> TimeTypes:
    """Parse an encoded Arrow schema. Raise ValueError if it is damaged."""
    message = base64.b64decode(encoded)
    # A message starts with its length, which newer writers put after a marker.
    buffer = _Buffer(message[8:] if message.startswith(b"\xff" * 4) else message[4:])
    types = TimeTypes()
    try:
        fields = buffer.child(buffer.child(buffer.follow(0), _MESSAGE_HEADER), _SCHEMA_FIELDS)
        for index in range(buffer.number("I", fields)):
            column = buffer.follow(fields + 4 + 4 * index)
            name, kind = (
                buffer.text(column, _FIELD_NAME),
                buffer.scalar("B", column, _FIELD_KIND, 0),
            )
            if kind == _DURATION:
                unit = buffer.scalar("H", buffer.child(column, _FIELD_TYPE), _DURATION_UNIT, 1)
                types.units[name] = _MICROSECONDS[unit]
            elif kind == _TIMESTAMP:
                types.zones[name] = buffer.text(buffer.child(column, _FIELD_TYPE), _TIMESTAMP_ZONE)
    except (struct.error, IndexError) as error:
        raise ValueError(error) from None
    return types


class _Buffer:
    """Reads FlatBuffers. A table starts with the distance to its index of entry offsets."""

    def __init__(self, content: bytes) -> None:
        self._content = content

    def number(self, format: str, position: int) -> int:
        return int(struct.unpack_from(f"<{format}", self._content, position)[0])

    def follow(self, position: int) -> int:
        return position + self.number("I", position)

    def child(self, table: int, entry: int) -> int:
        return self.follow(table + self._offset(table, entry))

    def scalar(self, format: str, table: int, entry: int, default: int) -> int:
        offset = self._offset(table, entry)
        return self.number(format, table + offset) if offset else default

    def text(self, table: int, entry: int) -> str:
        if not self._offset(table, entry):
            return ""
        start = self.child(table, entry) + 4
        return self._content[start : start + self.number("I", start - 4)].decode()

    def _offset(self, table: int, entry: int) -> int:
        """Return an entry's offset in its table, or 0 if the entry is absent."""
        index, position = table - self.number("i", table), 4 + 2 * entry
        return self.number("H", index + position) if position < self.number("H", index) else 0
