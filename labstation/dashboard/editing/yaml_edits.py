"""Change one value in a YAML text and leave every other character as it is.

Each change is read back. If anything but that value would differ, as with an alias, it is refused.
"""

import json
import re
from collections.abc import Sequence

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.nodes import CollectionNode, MappingNode, Node

from labstation.core.errors import InputError
from labstation.core.library import Source
from labstation.core.yaml_files import normal_key, parse_yaml, value_at

Keys = Sequence[str]


def read(text: str) -> object:
    return parse_yaml(Source("the form", text))


def one_line(value: object) -> str:
    """A value as YAML that also holds inside brackets."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{one_line(key)}: {one_line(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(one_line, value)) + "]"
    if value is None:
        return "null"
    is_plain = re.fullmatch(r"[-+]?[\w/][\w /.%°+()-]*(?<! )", str(value)) and str(value).lower() != "null"
    return str(value) if is_plain else json.dumps(value, ensure_ascii=False)


def with_value(text: str, keys: Keys, value: object) -> str:
    """None removes the key, and any section that it leaves empty."""
    before = read(text) or {}
    if value_at(before, keys) == value:
        return text
    try:
        expected = _changed(before, keys, value)
        root = YAML(typ="safe", pure=True).compose(text)
        if root is None:
            changed = text + "\n" * bool(text and text[-1] != "\n") + _block(keys, value, 0) + "\n"
        else:
            while value is None and len(keys) > 1 and value_at(expected, keys[:-1]) is None:
                keys = keys[:-1]
            changed = _edit(text, root, keys, value)
        if (read(changed) or {}) == expected:
            return changed
    except (YAMLError, InputError, TypeError):
        pass
    raise InputError("the form cannot change this without touching something else", "Change it on the Text tab.")


def _changed(document: object, keys: Keys, value: object) -> dict[str, object]:
    if not isinstance(document, dict):
        raise TypeError
    key = keys[0]
    inner = _changed(document.get(key) or {}, keys[1:], value) or None if keys[1:] else value
    return {name: item for name, item in document.items() if name != key} | ({} if inner is None else {key: inner})


def _nested(keys: Keys, value: object) -> object:
    return {keys[0]: _nested(keys[1:], value)} if keys else value


def _block(keys: Keys, value: object, indent: int) -> str:
    lines = [f"{' ' * (indent + 2 * depth)}{key}:" for depth, key in enumerate(keys)]
    return "\n".join(lines) + f" {one_line(value)}"


def _end(node: Node) -> int:
    """Where its own text ends. The parser's mark for a block includes the comments after it."""
    if not isinstance(node, CollectionNode) or node.flow_style or not node.value:
        return int(node.end_mark.index)
    return _end(node.value[-1][1] if isinstance(node, MappingNode) else node.value[-1])


def _line_end(text: str, index: int) -> int:
    return (text + "\n").index("\n", index - 1)


def _edit(text: str, mapping: MappingNode, keys: Keys, value: object) -> str:
    if not isinstance(mapping, MappingNode):
        raise TypeError
    pairs = mapping.value
    found = next((pair for pair in pairs if normal_key(str(pair[0].value)) == keys[0]), None)
    if found is None and mapping.flow_style:
        at = _end(pairs[-1][1]) if pairs else mapping.start_mark.index + 1
        return text[:at] + ", " * bool(pairs) + one_line(_nested(keys, value))[1:-1] + text[at:]
    if found is None:
        at = _line_end(text, _end(pairs[-1][1]))
        return text[:at] + "\n" + _block(keys, value, pairs[0][0].start_mark.column) + text[at:]
    key, node = found
    if keys[1:] and isinstance(node, MappingNode):
        return _edit(text, node, keys[1:], value)
    start, end = key.start_mark.index, _end(node)
    if value is not None:
        is_beside = node.start_mark.line == key.start_mark.line and node.value != ""
        at = node.start_mark.index if is_beside else key.end_mark.index
        line_end = "\n" * (text[end - 1] == "\n")
        return text[:at] + ": " * (not is_beside) + one_line(_nested(keys[1:], value)) + line_end + text[end:]
    if not mapping.flow_style:
        return text[: start - key.start_mark.column] + text[_line_end(text, end) + 1 :]
    place = pairs.index(found)
    if place + 1 < len(pairs):
        return text[:start] + text[pairs[place + 1][0].start_mark.index :]
    return text[: _end(pairs[place - 1][1]) if place else start] + text[end:]
