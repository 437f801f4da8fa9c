"""Convert YAML text to a document and back.

Unquoted text stays `UnquotedText` here, so that the schema decides what `010`, `no` or `1/3` mean.
The tree is built from the parser's events, so the size limits apply before any work is done.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import yaml

from rabbi_cli.experiment.document import MAX_DEPTH, MAX_NODES, ListNode, MappingNode
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import ObjectKey, UnquotedText, untyped_value

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
_TAGS = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map)")


@dataclass
class _Node:
    """A value, with its size and height once its aliases are expanded."""

    value: Any
    line: int
    anchor: str | None = None
    size: int = 1
    height: int = 0
    key: "_Node | None" = None
    merged: list[MappingNode] = field(default_factory=list)


def parse_yaml(text: str, source: str) -> Any:
    try:
        return _Builder(source).build(text)
    except yaml.MarkedYAMLError as error:
        line, cause = _explained(error, text.splitlines())
        raise InputError(f"{source}:{line}: {cause}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from None


def _explained(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """Return the line and cause of an error, naming any invisible character that caused it."""
    marks = [mark.line + 1 for mark in (error.problem_mark, error.context_mark) if mark]
    for number, line in enumerate(lines[: marks[0]], 1):
        if number in marks and re.match(r" *\t", line):
            return number, "a tab in the indentation; YAML allows only spaces there"
        if re.match(r"[ -]*(\w+:)?\xa0", line):
            return number, "a no-break space, where YAML needs an ordinary space"
    if "nesting depth" in str(error.problem):
        return marks[0], _TOO_DEEP
    context = f" ({error.context} from line {marks[-1]})" if error.context else ""
    return marks[0], f"not valid YAML: {error.problem}{context}"


class _Builder:
    def __init__(self, source: str) -> None:
        self._source, self._nodes = source, 0
        self._open = [_Node(ListNode(), 1)]
        self._anchors: dict[str, _Node] = {}

    def build(self, text: str) -> Any:
        for event in yaml.parse(text, _LOADER):
            line = event.start_mark.line + 1 if event.start_mark else 1
            if (tag := getattr(event, "tag", None)) and not _TAGS.fullmatch(tag):
                raise self._error(line, f"the tag {tag} isn't supported")
            if isinstance(event, yaml.ScalarEvent):
                quoted = event.style or (tag or "").endswith("str")
                self._count(1, 0, line)
                self._add(
                    _Node(event.value if quoted else UnquotedText(event.value), line, event.anchor)
                )
            elif isinstance(event, yaml.AliasEvent):
                if (node := self._anchors.get(str(event.anchor))) is None:
                    cause = f"*{event.anchor} doesn't refer to a complete anchor defined before it"
                    raise self._error(line, cause)
                self._count(node.size, node.height, line)
                self._add(_Node(node.value, line, size=node.size, height=node.height))
            elif isinstance(event, yaml.CollectionStartEvent):
                self._count(1, 1, line)
                value = MappingNode() if isinstance(event, yaml.MappingStartEvent) else ListNode()
                self._open.append(_Node(value, line, event.anchor, height=1))
            elif isinstance(event, yaml.CollectionEndEvent):
                self._add(_with_merges(self._open.pop()))
        documents = self._open[0].value
        if len(documents) > 1 and documents[1:] != [""]:
            raise self._error(
                documents.locations[1], "a second YAML document; a spec must have only one"
            )
        return documents[0] if documents else UnquotedText("")

    def _count(self, size: int, height: int, line: int) -> None:
        self._nodes += size
        if self._nodes > MAX_NODES:
            raise self._error(line, f"over the limit of {MAX_NODES:,} nodes, with aliases expanded")
        if len(self._open) - 1 + height > MAX_DEPTH:
            raise self._error(line, _TOO_DEEP)

    def _add(self, node: _Node) -> None:
        parent = self._open[-1]
        parent.size, parent.height = parent.size + node.size, max(parent.height, node.height + 1)
        if node.anchor:
            self._anchors[node.anchor] = node
        if isinstance(parent.value, ListNode):
            parent.value.append(node.value)
            parent.value.locations.append(node.line)
        elif parent.key is None:
            if not isinstance(node.value, str):
                raise self._error(node.line, "a key must be a name, not a list or mapping")
            parent.key = node
        else:
            self._put(parent, parent.key, node.value)
            parent.key = None

    def _put(self, parent: _Node, key: _Node, value: Any) -> None:
        if isinstance(key.value, UnquotedText) and key.value == "<<":
            parent.merged += value if isinstance(value, list) else [value]
            if not all(isinstance(block, MappingNode) for block in parent.merged):
                raise self._error(key.line, "`<<` needs a mapping, or a list of mappings")
        elif key.value in parent.value:
            first = parent.value.locations[key.value]
            cause = f"the key {key.value!r} appears twice, on line {first} and line {key.line}"
            raise self._error(key.line, cause)
        else:
            parent.value.put(key.value, value, key.line)

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._source}:{line}: {cause}")


def _with_merges(node: _Node) -> _Node:
    for block in node.merged:
        for key in block:
            if key not in node.value:
                node.value.put(key, block[key], block.locations[key])
    return node


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    """Write unquoted text as it was. Quote other text if it wouldn't be read back as text."""
    if isinstance(text, UnquotedText) and not isinstance(untyped_value(text), str):
        tag = dumper.resolve(yaml.ScalarNode, str(text), (True, False))
        return dumper.represent_scalar(tag, str(text) or "null")
    style = None if isinstance(untyped_value(UnquotedText(text)), str) else "'"
    return dumper.represent_scalar("tag:yaml.org,2002:str", str(text), style)


_REPRESENTERS: dict[type, Callable[..., yaml.Node]] = {
    str: _text,
    UnquotedText: _text,
    ObjectKey: lambda dumper, key: _text(dumper, UnquotedText(key)),
    MappingNode: _Dumper.represent_dict,
    ListNode: _Dumper.represent_list,
}
for _type, _representer in _REPRESENTERS.items():
    _Dumper.add_representer(_type, _representer)
_Dumper.add_multi_representer(type, lambda d, cls: _text(d, f"{cls.__module__}:{cls.__name__}"))
_Dumper.add_multi_representer(object, lambda dumper, value: _text(dumper, repr(value)))


def dump_yaml(document: Any, flow: bool | None = None) -> str:
    return yaml.dump(
        document,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=flow,
        width=10**6 if flow else 100,
    )
