"""XML read piece by piece, in bounded memory, and without entities."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, cast

from lxml import etree

from pepstream.engine.errors import InputError
from pepstream.engine.text.files import CutOff

Element = etree._Element

# Between two elements that a reader asked for.
MOST_CHARACTERS = 200_000_000
MOST_TAGS = 1_000_000

_ROOT = re.compile(r"(?>\s+|<\?.*?\?>|<!--.*?-->)*+<(!DOCTYPE|[\w:]+)[\s>/]", re.DOTALL)


def root_name(head: str) -> str | None:
    """The name of the first element, if `head` reaches that far."""
    found = _ROOT.match(head)
    if found and found[1] == "!DOCTYPE":
        # Entities can be declared nowhere else, so none is ever expanded or fetched.
        raise InputError("it has a DOCTYPE, which mzML and mzXML never have; XML entities are not expanded")
    return found[1] if found else None


def elements(texts: Iterable[str], names: Sequence[str], last: str) -> Iterator[Element]:
    """Yield each element of one of these names as it closes, up to the end of `last`.

    What follows `last`, chromatograms and an index, is only checked to be all there.
    The first of `texts` must reach to the root element.
    """
    texts = iter(texts)
    head = next(texts, "").lstrip()
    root = root_name(head)
    if root is None:
        raise CutOff.ending("before its first element")
    tags = [f"{{*}}{name}" for name in (*names, last)]
    parser = etree.XMLPullParser(
        ("end",), tag=tags, encoding="utf-8", resolve_entities=False, no_network=True, huge_tree=True,
        remove_blank_text=True, remove_comments=True, remove_pis=True, collect_ids=False,
    )  # fmt: skip
    characters = opened = 0
    tail, parsing = "", True
    for text in chain([head], texts):
        tail = (tail + text[-4096:])[-4096:]
        if parsing:
            characters, opened = characters + len(text), opened + text.count("<")
            if characters > MOST_CHARACTERS or opened > MOST_TAGS:
                raise InputError(f"an element is over the limit of {MOST_CHARACTERS:,} letters or {MOST_TAGS:,} tags")
            fault = _feed(parser, text)
            for _, element in cast("Iterator[tuple[str, Element]]", parser.read_events()):
                if element.tag.rpartition("}")[2] == last:
                    parsing = False
                    break
                yield element
                characters = opened = 0
            if fault and parsing:
                raise InputError(f"the XML is damaged: {fault}")
        if f"</{root}>" in tail:
            return  # not waiting for the end of the text lets a follower finish at once
    raise CutOff.ending(f"before </{root}>" + ("" if parsing else ", though after its last spectrum"))


def discard(element: Element) -> None:
    """Free an element that has been read, and the siblings before it."""
    element.clear()
    parent = element.getparent()
    while parent is not None and element.getprevious() is not None:
        del parent[0]


def _feed(parser: etree.XMLPullParser, text: str) -> str | None:
    try:
        parser.feed(text.encode())
    except etree.XMLSyntaxError as error:
        return error.msg
    # lxml raises nothing for an unknown entity, though it stops parsing there.
    fatal = cast(Any, parser).feed_error_log.filter_from_fatals()
    return f"{fatal[0].message}, line {fatal[0].line}" if fatal else None
