"""OMM as XML, alone or among the other messages of a container, in any namespace."""

from collections.abc import Iterator
from xml.parsers import expat

from rtvcbf_gym.scenario.elements.sets import KEYS, MAX_PAIRS, QUANTITIES, ElementSet, element_set
from rtvcbf_gym.support.checks import InputError

BLOCKS = ("header", "metadata", "meanelements", "tleparameters")
CHUNK = 65_536
# Each is far above what a catalogue of the largest size has.
MAX_DEPTH = 100
MAX_TAGS = 4_000_000
MAX_NAMES = 10_000
MAX_TAG_BYTES = 1_000_000


class _Segments:
    """Follows the parser's events, and keeps only the values of each OMM's segment."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.StartDoctypeDeclHandler = self._document_type
        self.parser.SkippedEntityHandler = self._unknown_entity
        self.finished: list[ElementSet] = []
        self._names: dict[str, str] = {}
        self._path = [""]
        self._line, self._is_omm = 0, False
        self._pairs: list[tuple[str, str]] = []
        self._text: list[str] = []
        self._units = self._created = ""

    def _local(self, name: str) -> str:
        if name not in self._names:
            if len(self._names) >= MAX_NAMES:
                raise InputError(f"it has over {MAX_NAMES:,} different names of tags")
            self._names[name] = name.rpartition(":")[2].lower()
        return self._names[name]

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name, parent = self._local(name), self._path[-1]
        self._path.append(name)
        if len(self._path) > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep")
        units = attributes and {self._local(k): v for k, v in attributes.items()}.get("units")
        if name == "segment":
            self._line = self.parser.CurrentLineNumber
            self._pairs = [("creation_date", self._created)]
            self._is_omm = "omm" in self._path
        elif name == "omm":
            self._created = ""
        elif name == "meanelements":
            self._is_omm = True
        elif name in KEYS and parent in BLOCKS:
            self._text, self._units = [], f" [{units}]" if units and name in QUANTITIES else ""
            self.parser.CharacterDataHandler = self._text.append

    def _end(self, _: str) -> None:
        name = self._path.pop()
        if name == "segment" and self._is_omm:
            self.finished.append(element_set(f"line {self._line}", self._pairs))
            self._pairs, self._is_omm = [], False
        elif name in KEYS and self._path[-1] in BLOCKS:
            self.parser.CharacterDataHandler = None
            value = "".join(self._text).strip()
            if name == "creation_date":  # It stands in the header, before the segment.
                self._created = value
            self._pairs.append((name, value and value + self._units))
            if len(self._pairs) > MAX_PAIRS:
                raise InputError(f"a segment repeats {name.upper()} again and again")

    def _document_type(self, name: str, system: object, public: object, inside: int) -> None:
        if inside:  # Entities let a small file stand for a huge one.
            raise InputError("OMM XML declares no document type or entities of its own")

    def _unknown_entity(self, name: str, is_parameter: int) -> None:
        raise InputError(f"the entity &{name}; is not defined")


def read_xml(text: str) -> Iterator[ElementSet]:
    if text.count("<") > MAX_TAGS:
        raise InputError(f"not readable as OMM in XML: it has over {MAX_TAGS:,} tags")
    if len(text) > MAX_TAG_BYTES and "MEAN_ANOMALY" not in text:
        raise InputError("it is XML, but holds no OMM: nothing in it is a MEAN_ANOMALY")
    segments, fed = _Segments(), 0
    parser = segments.parser
    try:
        for start in range(_after_declaration(text), len(text), CHUNK):
            chunk = text[start : start + CHUNK].encode(errors="replace")
            parser.Parse(chunk)
            fed += len(chunk)
            # The parser holds an unfinished tag in memory, and reads it again with each chunk.
            if fed - parser.CurrentByteIndex > MAX_TAG_BYTES:
                raise InputError(f"a tag or comment has over {MAX_TAG_BYTES:,} bytes")
            yield from segments.finished
            segments.finished.clear()
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise InputError(f"not readable as OMM in XML: {error}") from error
    except InputError as error:
        line = parser.CurrentLineNumber
        raise InputError(f"not readable as OMM in XML: line {line}: {error}") from error
    yield from segments.finished


def _after_declaration(text: str) -> int:
    """The text is decoded already, so the encoding that it declares no longer applies."""
    start = text.find("<")
    return text.find(">", start) + 1 if text.startswith("<?xml", start) else 0
