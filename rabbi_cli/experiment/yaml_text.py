"""Convert YAML text to a document and back.

Unquoted text stays `UnquotedText` here, so that the schema decides what `010`, `no` or `1/3` mean.
The tree is built from the parser's events, so the size limits apply before any work is done.
`test_pyyamls_own_loader_would_misread_names_and_numbers` shows why PyYAML's loader isn't used.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from rabbi_cli.experiment.document import MAX_DEPTH, MAX_NODES, ListNode, MappingNode
from rabbi_cli.support.errors import InputError
from rabbi_cli.support.fields import ObjectKey, UnquotedText, listed, untyped_value

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"
#: The tags that a spec may use.
_TAGS = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map)")
#: The width of a saved spec's lines, and a width that no line reaches.
_LINE_WIDTH = 100
_UNLIMITED_WIDTH = 10**6


@dataclass
class _Node:
    """A value, with its size and height once its aliases are expanded."""

    value: Any
    line: int
    anchor: str | None = None
    size: int = 1
    height: int = 0
    #: While a mapping is being read: the key that awaits its value, and the mappings under `<<`.
    key: "_Node | None" = None
    merged: list[MappingNode] = field(default_factory=list)


def parse_yaml(text: str, source: str) -> Any:
    """Return the tree of a YAML text. `source` is the name that error messages give the text."""
    try:
        return _Builder(source).build(text)
    except yaml.MarkedYAMLError as error:
        line, cause = _explained(error, text.splitlines())
        raise InputError(f"{source}:{line}: {cause}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{source}: not valid YAML: {' '.join(str(error).split())}") from None


def _explained(error: yaml.MarkedYAMLError, lines: list[str]) -> tuple[int, str]:
    """Return the line and cause of an error, naming any invisible character that caused it."""
    marked_lines = [mark.line + 1 for mark in (error.problem_mark, error.context_mark) if mark]
    problem_line = marked_lines[0]
    for number, line in enumerate(lines[:problem_line], 1):
        if number in marked_lines and re.match(r" *\t", line):
            return number, "a tab in the indentation; YAML allows only spaces there"
        if re.match(r"[ -]*(\w+:)?\xa0", line):
            return number, "a no-break space, where YAML needs an ordinary space"
    if "nesting depth" in str(error.problem):
        return problem_line, _TOO_DEEP
    context = f" ({error.context} from line {marked_lines[-1]})" if error.context else ""
    return problem_line, f"not valid YAML: {error.problem}{context}"


class _Builder:
    """Builds the tree of one text from the parser's events."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._nodes = 0
        #: The lists and mappings that have begun but not ended. The first holds the documents.
        self._open = [_Node(ListNode(), line=1)]
        self._anchors: dict[str, _Node] = {}

    def build(self, text: str) -> Any:
        for event in yaml.parse(text, _LOADER):
            self._read(event, line=event.start_mark.line + 1 if event.start_mark else 1)
        documents = self._open[0].value
        if not documents:
            return UnquotedText("")
        # A `---` at the end of the file begins an empty document, which does no harm.
        if len(documents) > 1 and documents[1:] != [""]:
            cause = "a second YAML document; a spec must have only one"
            raise self._error(documents.locations[1], cause)
        return documents[0]

    def _read(self, event: yaml.Event, line: int) -> None:
        tag = getattr(event, "tag", None) or ""
        if tag and not _TAGS.fullmatch(tag):
            raise self._error(line, f"the tag {tag} isn't supported")
        if isinstance(event, yaml.ScalarEvent):
            is_quoted = event.style or tag.endswith("str")
            text = event.value if is_quoted else UnquotedText(event.value)
            self._count(size=1, height=0, line=line)
            self._add(_Node(text, line, event.anchor))
        elif isinstance(event, yaml.AliasEvent):
            anchored = self._anchors.get(str(event.anchor))
            if anchored is None:
                cause = f"*{event.anchor} doesn't refer to a complete anchor defined before it"
                raise self._error(line, cause)
            self._count(anchored.size, anchored.height, line)
            self._add(_Node(anchored.value, line, size=anchored.size, height=anchored.height))
        elif isinstance(event, yaml.CollectionStartEvent):
            self._count(size=1, height=1, line=line)
            value = MappingNode() if isinstance(event, yaml.MappingStartEvent) else ListNode()
            self._open.append(_Node(value, line, event.anchor, height=1))
        elif isinstance(event, yaml.CollectionEndEvent):
            self._add(_with_merges(self._open.pop()))

    def _count(self, size: int, height: int, line: int) -> None:
        """Check that the tree stays within the limits with one more value."""
        self._nodes += size
        if self._nodes > MAX_NODES:
            raise self._error(line, f"over the limit of {MAX_NODES:,} nodes, with aliases expanded")
        if len(self._open) - 1 + height > MAX_DEPTH:
            raise self._error(line, _TOO_DEEP)

    def _add(self, node: _Node) -> None:
        """Add a complete value to the innermost open list or mapping."""
        parent = self._open[-1]
        parent.size += node.size
        parent.height = max(parent.height, node.height + 1)
        if node.anchor:
            self._anchors[node.anchor] = node
        if isinstance(parent.value, ListNode):
            parent.value.put(len(parent.value), node.value, node.line)
        elif parent.key is None:
            if not isinstance(node.value, str):
                raise self._error(node.line, "a key must be a name, not a list or mapping")
            parent.key = node
        else:
            self._put(parent, parent.key, node.value)
            parent.key = None

    def _put(self, parent: _Node, key: _Node, value: Any) -> None:
        if isinstance(key.value, UnquotedText) and key.value == "<<":
            parent.merged += listed(value)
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
    """Give a mapping the keys of the mappings under its `<<`, unless it has them itself."""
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


def _object_key(dumper: _Dumper, key: ObjectKey) -> yaml.Node:
    return _text(dumper, UnquotedText(key))


def _class_name(dumper: _Dumper, cls: type) -> yaml.Node:
    return _text(dumper, f"{cls.__module__}:{cls.__name__}")


def _other_object(dumper: _Dumper, value: object) -> yaml.Node:
    return _text(dumper, repr(value))


_Dumper.add_representer(str, _text)
_Dumper.add_representer(UnquotedText, _text)
_Dumper.add_representer(ObjectKey, _object_key)
_Dumper.add_representer(MappingNode, _Dumper.represent_dict)
_Dumper.add_representer(ListNode, _Dumper.represent_list)
_Dumper.add_multi_representer(type, _class_name)
_Dumper.add_multi_representer(object, _other_object)


def dump_yaml(document: Any, flow: bool | None = None) -> str:
    """Write a tree so that `parse_yaml` reads the same values back. With `flow`, it is one line."""
    return yaml.dump(
        document,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=flow,
        width=_UNLIMITED_WIDTH if flow else _LINE_WIDTH,
    )
