"""GML files, in which a node is known by its id. networkx refuses most real ones, for repeated edges or labels."""

import html
import re
from typing import NamedTuple

from netopt.errors import InputError, quoted
from netopt.inputs.files import InputFile, fault_at
from netopt.network.graph import EdgeRecords
from netopt.network.readers.collect import Collector

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]\n"]|[^\s\[\]"]+')


class _Entry(NamedTuple):
    """A key with its value, which is a text or a list of further entries."""

    key: str
    line: int
    text: str | None  # None for a list
    entries: list["_Entry"]


def read(path: InputFile, text: str) -> EdgeRecords:
    """Return the one graph in a GML file."""
    graphs = [entry for entry in _parse(path, text) if entry.key.lower() == "graph" and entry.text is None]
    if not graphs:
        raise InputError(f"{path} has no graph [ … ], so it is not GML. Check the file, or set graph.format.")
    if len(graphs) > 1:
        raise fault_at(path, graphs[1].line, "a second graph begins. Keep one graph in a file.")
    directed = any(entry.key.lower() == "directed" and entry.text == "1" for entry in graphs[0].entries)
    found = Collector(path)
    for entry in graphs[0].entries:
        fields = {_field(item.key): item.text for item in entry.entries if item.text is not None}
        if entry.key.lower() == "node":
            name = found.node(fields.get("id"), entry.line)
            found.label(name, fields.get("label", ""))
        elif entry.key.lower() == "edge":
            source = fields.pop("source", None)
            target = fields.pop("target", None)
            found.edge(source, target, directed, fields, entry.line)
    return found.records()


def _field(key: str) -> str:
    """Return a key in lower case if it is one of GML's own, and otherwise as it is written."""
    return key.lower() if key.lower() in ("id", "label", "source", "target") else key


def _unescaped(text: str) -> str:
    try:
        return html.unescape(text)
    except ValueError:  # the number of a character, with thousands of digits
        return text


def _parse(path: InputFile, text: str) -> list[_Entry]:
    """Return the entries at the top level of the file."""
    stack = [_Entry("", 1, None, [])]  # the lists that are open, of which the first is the whole file
    key = None  # the key whose value comes next
    line = 1
    for token in _TOKEN.findall(text):
        if token == "\n" or token.startswith("#"):
            pass
        elif token == '"':
            raise fault_at(path, line, "a quote opens here and never closes. Close it.")
        elif key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]":
            expected = "a key" if key is None else f"the value of {key}"
            raise fault_at(path, line, f"{quoted(token)} stands where GML needs {expected}. Mend the line.")
        else:
            entry = _Entry(key, line, None if token == "[" else _unescaped(token.strip('"')), [])
            stack[-1].entries.append(entry)
            if token == "[":
                stack.append(entry)
            key = None
        line += token.count("\n")
    if len(stack) > 1:
        message = f"the [ after {stack[-1].key} never closes. The file may be cut short: get a whole copy."
        raise fault_at(path, stack[-1].line, message)
    return stack[0].entries
