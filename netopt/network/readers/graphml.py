"""GraphML files, read with expat, which knows each element's line. networkx refuses mixed directions."""

import re
from typing import Any, NamedTuple, NoReturn
from xml.parsers import expat

from netopt.inputs.files import InputFile, fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.collect import Collector


def read(path: InputFile, text: str) -> EdgeRecords:
    """Return the one graph in a GraphML file."""
    reader = _Reader(path)
    try:
        # The text is decoded already, so its declaration no longer applies, and may follow blank lines.
        reader.parser.Parse(re.sub(r"\A(\s*)<\?xml.*?\?>", r"\1", text), True)
    except expat.ExpatError as error:
        message = f"the XML is not well formed ({expat.ErrorString(error.code)}). Mend it, or get a whole copy."
        raise fault_at(path, error.lineno, message) from None
    return reader.found.records()


class _Element(NamedTuple):
    """An XML element that is still open."""

    tag: str
    attributes: dict[str, str]
    data: dict[str, str]  # from the <data> elements in it


class _Reader:
    """An XML parser, with the handlers that collect nodes and edges in `found`."""

    def __init__(self, path: InputFile) -> None:
        self._path = path
        self.found = Collector(path)
        self.parser = expat.ParserCreate()
        self.parser.specified_attributes = True  # a default in the DOCTYPE would be copied into every element
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.EntityDeclHandler = lambda *_: self._refuse("XML entities are not read. Write them out.")
        self._text: list[str] = []  # the text since the last opening tag, in pieces
        self.parser.CharacterDataHandler = self._text.append
        self._key_names: dict[str, str] = {}  # the attribute that each <key> declares, by its id
        self._open: list[_Element] = []
        self._directed: list[bool] = []  # whether edges are directed by default, in each open graph
        self._graphs = 0

    def _refuse(self, message: str) -> NoReturn:
        raise fault_at(self._path, self.parser.CurrentLineNumber, message)

    def _start(self, name: str, attributes: dict[str, Any]) -> None:
        tag = name.rpartition(":")[2]
        line = self.parser.CurrentLineNumber
        if not self._open and tag != "graphml":
            self._refuse(f"this is XML of the kind <{tag}>, not GraphML. Export the graph as GraphML.")
        if self._open and self._open[-1].tag in ("data", "default"):
            tag = "data"  # an editor's own elements
            attributes = {}
        data: dict[str, str] = {}
        if tag == "key":
            key = attributes.get("id", "")
            self._key_names[key] = attributes.get("attr.name", key)
        elif tag == "graph":
            if not self._directed:  # a nested graph is part of the outer one
                self._graphs += 1
            if self._graphs > 1:
                self._refuse("a second graph begins. Keep one graph in a file.")
            self._directed.append(attributes.get("edgedefault") == "directed")
        elif tag == "node":
            self.found.node(attributes.get("id"), line)
        elif tag == "edge":
            self.found.edge(
                attributes.get("source"), attributes.get("target"), self._is_directed(attributes), data, line
            )
        elif tag == "hyperedge":
            self._refuse("a hyperedge joins more than two nodes. Replace it with edges.")
        self._open.append(_Element(tag, attributes, data))
        self._text.clear()

    def _is_directed(self, edge: dict[str, str]) -> bool:
        """Return whether an edge with these attributes is directed, by itself or by its graph's default."""
        if "directed" in edge:
            return edge["directed"] in ("true", "1")
        return bool(self._directed) and self._directed[-1]

    def _end(self, name: str) -> None:
        tag, attributes, data = self._open.pop()
        if tag == "data" and "key" in attributes:
            key = attributes["key"]
            self._open[-1].data[self._key_names.get(key, key)] = "".join(self._text).strip()
        elif tag == "default" and self._open[-1].tag == "key":
            declared = self._open[-1].attributes
            if declared.get("for", "all") in ("edge", "all"):
                self.found.defaults[self._key_names[declared.get("id", "")]] = "".join(self._text).strip()
        elif tag == "node":
            self.found.label(attributes["id"], data.get("label") or data.get("name", ""))
        elif tag == "graph":
            self._directed.pop()
