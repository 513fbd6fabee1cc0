"""Turning the names in a file that does not declare its nodes into nodes."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from netopt.arrays import Array
from netopt.errors import quoted
from netopt.inputs.cells import spelling_free, whole_numbers
from netopt.inputs.files import InputFile
from netopt.network.graph import EdgeRecords

_MISSING = re.compile(r"nan?|n/a|null|none|inf|[-?]|#(n/a|[a-z/0]+[!?])", re.IGNORECASE)
#: Finds what `spelling_free` may change in ASCII names, which are given one to a line.
_LOOSE_SPELLING = re.compile(r"^[+0-9]|[^\S\n]|\.$", re.MULTILINE)
_MOST_NUMBERS_PER_CELL = 4  # up to this ratio, a table of all numbers up to the largest is small enough


class Nodes(NamedTuple):
    """The distinct nodes that some cells name."""

    names: list[Any]
    positions: Array  # the place in `names` of the node that each cell names, in the shape of the cells
    notes: tuple[str, ...] = ()


def nodes_named_by(path: InputFile, keys: Array, words: Sequence[str] | None) -> Nodes:
    """Return the nodes that some cells name. Numbered nodes go in rising order, and others as they first occur.

    The `keys` are positions in `words`, or without those the nodes' numbers.
    """
    if words is None:
        return _numbered(keys.astype(np.int64, copy=False))
    first_places = np.full(len(words), keys.size)
    np.minimum.at(first_places, keys.ravel(), np.arange(keys.size))
    used = keys.ravel()[np.sort(first_places[first_places < keys.size])]
    nodes = _nodes_of(path, [words[key] for key in used.tolist()])
    position_of_key = np.zeros(len(words), np.int32)
    position_of_key[used] = nodes.positions
    return nodes._replace(positions=position_of_key[keys])


def keyed(cells: Sequence[str]) -> tuple[Array, list[str]]:
    """Return each cell's position among the distinct cells, and the distinct cells. The empty one is always first."""
    key_of = {"": 0}
    keys = [key_of.setdefault(cell, len(key_of)) for cell in cells]
    return np.array(keys, np.int64), list(key_of)


def edge_records(nodes: Nodes, attributes: Mapping[str, Any]) -> EdgeRecords:
    """Return the records of edges whose `positions` have a row for each, with its source and its target."""
    sources, targets = nodes.positions.T
    directed = np.zeros(len(sources), bool)
    return EdgeRecords(nodes.names, sources, targets, directed, attributes, notes=nodes.notes, ordered=True)


def records_from_names(
    path: InputFile, sources: Sequence[str], targets: Sequence[str], attributes: Mapping[str, Sequence[Any]]
) -> EdgeRecords:
    """Return the records of the edges between two columns of names."""
    keys, words = keyed([*sources, *targets])
    return edge_records(nodes_named_by(path, keys.reshape(2, -1).T, words), attributes)


def _numbered(numbers: Array) -> Nodes:
    """Return the nodes that these numbers name, in rising order."""
    if not numbers.size or numbers.min() < 0 or numbers.max() > _MOST_NUMBERS_PER_CELL * numbers.size:
        distinct, positions = np.unique(numbers, return_inverse=True)
        return Nodes(distinct.tolist(), positions.reshape(numbers.shape))
    is_used = np.zeros(numbers.max() + 1, bool)  # far quicker than sorting
    is_used[numbers] = True
    position_of_number = is_used.cumsum(dtype=np.int32) - 1
    return Nodes(np.flatnonzero(is_used).tolist(), position_of_number[numbers])


def _nodes_of(path: InputFile, written: list[str]) -> Nodes:
    """Return the nodes of distinct cells, which may still be several spellings of one name."""
    wholes = whole_numbers([text for text in written if not text[:1].isalpha()])
    if len(wholes) == len(written):
        dtype = object if _are_huge(wholes) else np.int64
        return _numbered(np.array([wholes[text] for text in written], dtype))
    notes = _notes_on_missing_values(path, [text for text in written if text not in wholes]) if wholes else ()
    if "".join(written).isascii():
        return Nodes(written, np.arange(len(written)), _notes_on_look_alikes(path, written) + notes)
    # Names that differ only in ways that nobody can see are one node.
    keys, words = keyed([unicodedata.normalize("NFC", text).replace("\u00a0", " ") for text in written])
    return Nodes(words[1:], keys - 1, _notes_on_look_alikes(path, words[1:]) + notes)


def _are_huge(wholes: Mapping[str, int]) -> bool:
    return max(map(abs, wholes.values()), default=0) >= 2**63


def _notes_on_missing_values(path: InputFile, words: Sequence[str]) -> tuple[str, ...]:
    """Return a note if the only words among numbered nodes are such as NaN or #N/A, and so likely missing values."""
    if all(map(_MISSING.fullmatch, words)):
        return (f"{path}: {quoted(words[0])} is taken for a node. If it stands for a missing value, remove its rows.",)
    return ()


def _notes_on_look_alikes(path: InputFile, names: Sequence[str]) -> tuple[str, ...]:
    """Return a note if two names differ only in spelling. No list declares the nodes, so a slip makes a new one."""
    joined = "\n".join(names)
    if joined.isascii() and not _LOOSE_SPELLING.search(joined) and len(set(map(str.lower, names))) == len(names):
        return ()
    first: dict[str, str] = {}
    for name in names:
        twin = first.setdefault(spelling_free(name).casefold().rstrip("."), name)
        if twin != name:
            return (f"{path}: {quoted(twin)} and {quoted(name)} are two nodes. If they are one, spell them alike.",)
    return ()
