"""Reading XML safely: no entities, no references that are followed, and the limits on nesting and size."""

from __future__ import annotations

from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from gridheat.reading import DEEPEST_NESTING, refusal

MOST_ELEMENTS = 5_000_000


def parse_xml(text: str, place: str) -> Element:
    """The root. Tags and attributes lose their namespaces, and the declared encoding is passed over."""
    builder = TreeBuilder()
    parser = expat.ParserCreate("utf-8")
    depth = count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth += 1
        count += 1
        if depth > DEEPEST_NESTING:
            raise refusal(place, f"is nested more than {DEEPEST_NESTING} levels deep, which is the limit.")
        if count > MOST_ELEMENTS:
            raise refusal(place, f"has more than {MOST_ELEMENTS:,} elements, which is the limit.")
        builder.start(_local_name(tag), {_local_name(name): value for name, value in attributes.items()})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(_local_name(tag))

    def refuse_document_type(*_: object) -> None:
        raise refusal(place, "has a DOCTYPE. That can declare entities and name other files, so it is not read.")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = builder.data
    parser.StartDoctypeDeclHandler = refuse_document_type
    try:
        parser.Parse(text.lstrip().encode("utf-8", "replace"), True)
    except expat.ExpatError as error:
        raise refusal(place, f"is not valid XML: {error}.") from None
    return builder.close()


def text_in(element: Element, *tags: str) -> str:
    """The text of the first child along ``tags``, or nothing."""
    for tag in tags:
        if (child := next((child for child in element if child.tag == tag), None)) is None:
            return ""
        element = child
    return (element.text or "").strip()


def _local_name(name: str) -> str:
    return name.rpartition(":")[2]
