"""A first pass over XML. libSBML follows its nesting on the C stack, and can crash there."""

from typing import NoReturn
from xml.parsers import expat

from epistrata.base.errors import EpistrataError
from epistrata.base.limits import past_limit

MOST_XML_LEVELS = 200
MOST_OPERANDS = 5_000


def read_elements(content: bytes | str, source: str) -> list[dict[str, str]]:
    """The attributes of the root's children, if the document keeps the limits."""
    parser, children = expat.ParserCreate(), []
    # For each open element, how deep libSBML's tree of each of its children is.
    depths: list[list[int]] = [[]]

    def refuse(fault: str) -> NoReturn:
        raise past_limit(f"{source} line {parser.CurrentLineNumber}", fault)

    def start(_: str, attributes: dict[str, str]) -> None:
        if len(depths) == 2:
            children.append(attributes)
        depths.append([])
        if len(depths) > MOST_XML_LEVELS + 1:
            refuse(f"nests more than {MOST_XML_LEVELS} levels deep")

    def end(name: str) -> None:
        # libSBML reads a long sum or product as a deep tree of pairs.
        inner, is_operation = depths.pop(), name.rpartition(":")[2] == "apply"
        depths[-1].append(max(inner, default=0) + is_operation * (len(inner) - 1))
        if depths[-1][-1] > MOST_OPERANDS:
            refuse(f"ends a chain of over {MOST_OPERANDS:,} operands")

    def entity(*_: object) -> None:
        raise EpistrataError(f"{source} declares an XML entity. Write its text out in full.")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = entity
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        raise EpistrataError(f"{source} is not valid XML: {error}.") from error
    return children
