"""XML read piece by piece, in bounded memory, and without entities."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple, cast

from lxml import etree

from pepstream.engine.errors import InputError
from pepstream.engine.text.files import CutOff

Element = etree._Element

# Between two elements that a reader asked for.
MOST_CHARACTERS = 200_000_000
MOST_TAGS = 1_000_000

_LONGEST_START = 1000
_NAME = re.compile(r"""\s(?:id|num)=["']([^"'<]*)""")
_ROOT = re.compile(r"(?>\s+|<\?.*?\?>|<!--.*?-->)*+<(!DOCTYPE|[\w:]+)[\s>/]", re.DOTALL)


def root_name(head: str) -> str | None:
    """The name of the first element, if `head` reaches that far."""
    found = _ROOT.match(head)
    if found and found[1] == "!DOCTYPE":
        # Entities can be declared nowhere else, so none is ever expanded or fetched.
        raise InputError("it has a DOCTYPE, which mzML and mzXML never have; XML entities are not expanded")
    return found[1] if found else None


class Layout(NamedTuple):
    """The names of a format's elements."""

    spectrum: str
    whole: str  # a spectrum can be read once this has closed
    last: str  # what follows it, chromatograms and an index, is only checked to be all there
    others: tuple[str, ...]  # that the reader wants to see


def elements(texts: Iterable[str], layout: Layout) -> Iterator[Element | InputError]:
    """Yield the `whole` and the `others` as they close, and a fault in place of each spectrum whose XML is damaged.

    The first of `texts` must reach to the root element.
    """
    texts = iter(texts)
    head = next(texts, "").lstrip()
    root = root_name(head)
    if root is None:
        raise CutOff.ending("before its first element")
    prefix = root[: root.find(":") + 1]
    parser, tail = _Parser(layout, prefix), ""
    for starts, text in _parted(chain([head], texts), f"<{prefix}{layout.spectrum}"):
        tail = (tail + text[-4096:])[-4096:]
        if not parser.ended:
            if starts:
                yield from parser.next_spectrum(text)
            yield from parser.feed(text)
        if f"</{root}>" in tail:
            yield from parser.lost()
            return  # not waiting for the end of the text lets a follower finish at once
    if parser.fault:
        yield from parser.lost()
    raise CutOff.ending(f"before </{root}>" + ", though after its last spectrum" * parser.ended)


class _Parser:
    """No XML parser goes on after a fault. So a new one is given the file's opening, and then the next spectrum."""

    def __init__(self, layout: Layout, prefix: str) -> None:
        self.ended, self.fault = False, ""
        self._layout, self._closing = layout, f"</{prefix}{layout.whole}>"
        self._parser, self._restarted = self._new(), False
        self._opening: list[str] = []
        self._start = ""  # of the latest spectrum
        self._closings = self._read = 0  # since then
        self._characters = self._tags = 0

    def next_spectrum(self, text: str) -> Iterator[InputError]:
        if self.fault or (self._start and not self._read):
            yield from self.lost()
            self._parser, self._restarted, self.fault = self._new(), True, ""
            _feed(self._parser, "".join(self._opening))
            deque(self._parser.read_events(), maxlen=0)
        self._start, self._closings, self._read = text[:1000], 0, 0

    def lost(self) -> Iterator[InputError]:
        """A fault for each spectrum since the latest start tag that was not read: their own may be destroyed."""
        if not self._start:
            return
        # A later parser has not seen the whole file, and would name the wrong line.
        fault = re.sub(r",? (line|column) [0-9]+", "", self.fault) if self._restarted else self.fault
        name = _NAME.search(self._start)
        for place in range(self._read, max(self._closings, 1)):
            which = f"{'after ' * bool(place)}{self._layout.spectrum} {name[1]!r}: " if name else ""
            yield InputError(f"{which}the XML is damaged: {fault or f'{self._closing} is missing'}")

    def feed(self, text: str) -> Iterator[Element]:
        self._closings += text.count(self._closing)
        if self.fault:
            return
        self._characters, self._tags = self._characters + len(text), self._tags + text.count("<")
        if self._characters > MOST_CHARACTERS or self._tags > MOST_TAGS:
            raise InputError(f"an element is over the limit of {MOST_CHARACTERS:,} letters or {MOST_TAGS:,} tags")
        if not self._start:
            self._opening.append(text)
        fault = _feed(self._parser, text)
        for _, element in cast("Iterator[tuple[str, Element]]", self._parser.read_events()):
            name = element.tag.rpartition("}")[2]
            if name == self._layout.last:
                self.ended = True
                return
            self._read += name == self._layout.whole
            yield element
            if self._start:  # the opening is kept, so all of it counts
                self._characters = self._tags = 0
        if fault and not self._start:
            raise InputError(f"the XML is damaged: {fault}")
        self.fault = fault or ""

    def _new(self) -> etree.XMLPullParser:
        tags = [f"{{*}}{name}" for name in (self._layout.whole, self._layout.last, *self._layout.others)]
        return etree.XMLPullParser(
            ("end",), tag=tags, encoding="utf-8", resolve_entities=False, no_network=True, huge_tree=True,
            remove_blank_text=True, remove_comments=True, remove_pis=True, collect_ids=False,
        )  # fmt: skip


def _parted(texts: Iterable[str], start_tag: str) -> Iterator[tuple[bool, str]]:
    """The text in pieces that part no tag, and whether each begins with `start_tag`. A comment holds no start."""
    marks = re.compile(rf"<(?:{re.escape(start_tag[1:])}[\s>]|!--)")
    rest, in_comment = "", False
    for text in texts:
        text = rest + text
        cut = text.rfind("<", -_LONGEST_START)
        if cut < 0 or ">" in text[cut:]:
            cut = len(text.rstrip("-")) if text.endswith("-") and not text.endswith("---") else len(text)
        text, rest = text[:cut], text[cut:]
        begin, at, starts = 0, 0, False
        while True:
            if in_comment and (at := text.find("-->", at)) < 0:
                break
            in_comment = False
            if not (found := marks.search(text, at)):
                break
            at, in_comment = found.end(), found[0] == "<!--"
            if not in_comment:
                yield starts, text[begin : found.start()]
                begin, starts = found.start(), True
        yield starts, text[begin:]
    yield False, rest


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
