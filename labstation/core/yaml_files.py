"""Read YAML into plain data that remembers its lines.

Every scalar stays text until a schema says what it is, so `no` is never a boolean by accident and
no tag can construct an object.
"""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from labstation.core.errors import InputError, Location, quoted
from labstation.core.library import Source

DEEPEST = 40
MOST_VALUES = 50_000


class Text(str):
    where: Location


class Items(list[object]):
    where: Location


class Fields(dict[str, object]):
    where: Location
    key_places: dict[str, Location]

    def place(self, key: str) -> Location:
        return self.key_places.get(key, self.where)


def where_of(node: object, otherwise: Location) -> Location:
    return node.where if isinstance(node, Text | Items | Fields) else otherwise


def value_at(document: object, keys: Sequence[str]) -> object:
    """None where there is no such entry."""
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def place_at(document: object, *keys: str) -> Location:
    """The line of an entry that the document is known to have."""
    section = value_at(document, keys[:-1])
    assert isinstance(section, Fields)
    return section.place(keys[-1])


def text_at(value: str, where: Location) -> Text:
    text = Text(value)
    text.where = where
    return text


def normal_key(key: str) -> str:
    """`Max Voltage`, `max-voltage` and `max_voltage` are one key."""
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def parse_yaml(source: Source) -> object:
    """The document as `Fields`, `Items`, `Text` and None."""
    # Word processors and web pages indent with no-break spaces, which YAML takes for text.
    text = source.text.replace("\u00a0", " ").replace("\u202f", " ")
    # In a {flow: mapping} YAML would split "4,2 V" at its comma and keep the 4.
    text = re.sub(r"([{,]\s*[\w -]{1,40}: +)(-?\d+,\d+ ?[^\s,{}:'\"]*)(?= *[,}])", r'\1"\2"', text)
    try:
        return _Builder(source.file, YAML(typ="safe", pure=True).parse(text)).document()
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"this is not valid YAML ({problem})",
            "Indent with spaces, close every bracket and quote, and put quotes around text that holds ': '.",
            Location(source.file, mark.line + 1 if mark else 0),
        ) from None


def as_yaml(data: object) -> str:
    """Lists, mappings and values from a script, as the text of a file."""

    def plain(node: object, depth: int) -> object:
        if depth > DEEPEST:
            raise InputError(f"it is nested over {DEEPEST} levels deep", "Flatten it.")
        if isinstance(node, Mapping):
            return {str(key): plain(value, depth + 1) for key, value in node.items()}
        if isinstance(node, Iterable) and not isinstance(node, str | bytes):
            return [plain(item, depth + 1) for item in node]
        return node if node is None or type(node) in (bool, int, float) else str(node)

    writer, text = YAML(pure=True), io.StringIO()
    writer.width = 10_000
    writer.dump(plain(data, 0), text)
    return text.getvalue()


class _Builder:
    def __init__(self, file: str, stream: Iterator[events.NodeEvent]) -> None:
        self._file = file
        self._stream = stream
        self._anchors: dict[str, tuple[object, int]] = {}
        self._values = 0

    def document(self) -> object:
        documents: list[object] = []
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                documents.append(self._node(next(self._stream), 0))
                if sum(document is not None for document in documents) > 1:
                    raise InputError("a second document starts here", "Remove the '---'.", self._place(event))
        return next((document for document in documents if document is not None), None)

    def _place(self, event: events.Event) -> Location:
        return Location(self._file, event.start_mark.line + 1)

    def _count(self, values: int, where: Location) -> None:
        self._values += values
        if self._values > MOST_VALUES:
            raise InputError(f"it holds over {MOST_VALUES:,} values, aliases included", "Use loops.", where)

    def _node(self, event: events.NodeEvent, depth: int) -> object:
        where = self._place(event)
        if depth > DEEPEST:
            raise InputError(f"it is nested over {DEEPEST} levels deep", "Flatten it.", where)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"the alias {quoted(event.anchor)} is not defined above", "Define it first.", where)
            node, size = self._anchors[event.anchor]
            self._count(size, where)
            return node
        if str(getattr(event, "tag", None) or "!") != "!":
            raise InputError("YAML tags are not read", "Remove the word that starts with '!'.", where)
        before = self._values
        self._count(1, where)
        if isinstance(event, events.ScalarEvent):
            is_null = not event.style and event.value in ("", "~", "null", "Null", "NULL")
            node = None if is_null else text_at(event.value.strip(), where)
        else:
            node = self._items(depth) if isinstance(event, events.SequenceStartEvent) else self._fields(depth)
            node.where = where
        if event.anchor:
            self._anchors[event.anchor] = (node, self._values - before)
        return node

    def _items(self, depth: int) -> Items:
        items, cut, spaced, last = Items(), [], False, None
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            items.append(self._node(event, depth + 1))
            if isinstance(event, events.ScalarEvent) and isinstance(last, events.ScalarEvent):
                is_tight = event.start_mark.index == last.end_mark.index + 1 and not (event.style or last.style)
                spaced = spaced or not is_tight
                if is_tight and last.value[-1:].isdigit() and event.value[:1].isdigit():
                    cut.append(f"{last.value},{event.value}")
            last = event
        # [1,5,10] is three numbers, but in [1,5, 2,5] and [1,5 A] a comma marks decimals.
        if cut and (spaced or any(re.search(r"[^-+\d.,eE]", text) for text in cut)):
            raise InputError(
                f"the comma in {quoted(cut[0])} splits it into two entries of the list",
                "Write a decimal point, or put a space after each comma that parts entries.",
                self._place(event),
            )
        return items

    def _fields(self, depth: int) -> Fields:
        fields = Fields()
        fields.key_places = {}
        merged = Fields()
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            key, value = self._node(event, depth + 1), self._node(next(self._stream), depth + 1)
            where = self._place(event)
            if not isinstance(key, str):
                raise InputError("a key must be plain text", "Write it as 'name: value'.", where)
            if key == "<<" and isinstance(value, Fields):
                merged.update(value)
                continue
            name = normal_key(key)
            if name in fields:
                raise InputError(f"{quoted(key)} is given twice", "Remove one of them.", where)
            fields[name] = value
            fields.key_places[name] = where
        for name, value in merged.items():
            fields.setdefault(name, value)
        return fields
