"""The text of an SBML file, made fit for libsbml, which opens other files, crashes on deep ones and faults remarks."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError
from xml.parsers import expat

from defusedxml import DefusedXmlException, ElementTree

from mlpws.core.errors import MlpwsError
from mlpws.models.reactions.formulas import MOST_LEVELS

# A network's changes are one table, with a row for each reaction and a column for each species.
MOST_SPECIES = 2_000
MOST_REACTIONS = 10_000
MOST_TERMS = 5_000  # names, numbers and operators of one formula, since libsbml nests a long sum pair by pair

_MODEL_LEVELS = 10  # of elements around a formula
_MODEL_SPACES = re.compile(
    r"http://www\.sbml\.org/sbml/level\d(/version\d+(/core)?)?|http://www\.w3\.org/1998/Math/MathML"
)


def screened(text: str, file: str) -> str:
    """Return the text without what only tools and readers need, and with each line in its place."""
    # It is decoded already, whatever it declares. libsbml would add a line, and so miscount them.
    content = ('<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"^<\?xml\s[^>]*\?>", "", text)).encode()
    try:
        root = ElementTree.fromstring(content, forbid_dtd=True)
    except DefusedXmlException:
        raise MlpwsError(f"{file} has a DOCTYPE, whose entities could name other files; remove it.") from None
    except ParseError as error:
        raise MlpwsError(f"{file} is not valid XML: {error}.") from None
    if _kind(root) != "sbml":
        raise MlpwsError(f"{file} is XML, but not SBML.")
    if problem := next(_problems(root), None):
        raise MlpwsError(f"{file} {problem}.")
    pieces, kept_from = [], 0
    for start, end in _remarks(content):
        pieces += [content[kept_from:start], b"\n" * content.count(b"\n", start, end)]
        kept_from = end
    return b"".join([*pieces, content[kept_from:]]).decode()


def _kind(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _problems(root: Element) -> Iterator[str]:
    """Yield what makes a file unfit, in words that follow its name."""
    if any(_kind(each) in ("externalModelDefinition", "submodel") for each in root.iter()):
        yield "is composed of other models (the SBML package comp), and no other file is ever opened; flatten it first"
    for name, value in root.attrib.items():
        if name.endswith("}required") and value.strip() in ("true", "1"):
            package = name[1:].partition("}")[0].split("/")[-2:][0]
            if package not in ("comp", "layout", "render"):
                yield f"needs the SBML package {package}, which is not supported"
    level = [root]
    for _ in range(MOST_LEVELS + _MODEL_LEVELS):
        level = [child for each in level for child in each]
    if level:
        yield f"is nested more than {MOST_LEVELS} levels deep"
    for each in root.iter():
        kind = _kind(each)
        if kind == "listOfSpecies" and len(each) > MOST_SPECIES:
            yield f"has more than {MOST_SPECIES:,} species"
        elif kind == "listOfReactions" and len(each) > MOST_REACTIONS:
            yield f"has more than {MOST_REACTIONS:,} reactions"
        elif kind == "math" and sum(len(part) == 0 for part in each.iter()) > MOST_TERMS:
            yield f"has a formula of more than {MOST_TERMS:,} terms"
        elif kind in ("reaction", "functionDefinition"):
            yield from _hidden_dynamics(each)


def _hidden_dynamics(element: Element) -> Iterator[str]:
    """Yield the delays and random draws that some tools keep only in an annotation, which would be lost in silence."""
    for annotation in (each for each in element.iter() if _kind(each) == "annotation"):
        for each in annotation.iter():
            kind = _kind(each).lower()
            is_delay = "delay" in kind and not re.search(r"(?i)type=\s*none", each.text or "")
            if is_delay or kind == "distribution":
                what = "a delay" if is_delay else "a random draw"
                yield f"has {what} in the annotation of {element.get('id')}, which is not supported"


def _remarks(content: bytes) -> list[tuple[int, int]]:
    """Return the spans of the notes, the annotations, and the elements of packages such as layout."""
    parser = expat.ParserCreate(namespace_separator=" ")
    spans: list[tuple[int, int]] = []
    start: int | None = None  # of the remark that is open, or has just closed
    depth = 0  # within it

    def on_tag(name: str, step: int) -> None:
        nonlocal start, depth
        # The parser tells where a tag begins, so a remark ends at the next tag after its own last one.
        if start is not None and not depth:
            spans.append((start, parser.CurrentByteIndex))
            start = None
        space, _, kind = name.rpartition(" ")
        if depth:
            depth += step
        elif (
            step > 0
            and kind != "sbml"
            and (kind in ("notes", "annotation") or (space and not _MODEL_SPACES.fullmatch(space)))
        ):
            start, depth = parser.CurrentByteIndex, 1

    parser.StartElementHandler = lambda name, _: on_tag(name, 1)
    parser.EndElementHandler = lambda name: on_tag(name, -1)
    parser.Parse(content, True)
    return spans
