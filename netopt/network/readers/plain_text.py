"""Splitting a graph file of plain lines into cells, before it is known which layout they have."""

import enum
import functools
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from netopt.arrays import Array
from netopt.inputs.files import InputFile
from netopt.inputs.splitting import count_lines, split_large
from netopt.inputs.tables import split_line
from netopt.network.readers.node_names import keyed

NUMBER = re.compile(r"[+-]?[0-9.,]+([eE][+-]?[0-9]+)?")
_TOP_ROWS = 100
_LONGEST_LINE = 2**20
_COMMENT = re.compile(r"(^|\s)(#|%|//).*")
_ARROW = re.compile(r"^(\S+)\s+<?[-=]{1,2}>?\s+")
_DICTIONARY = re.compile(r"""([ \t,;|])\{(?:['"].*)?\}[ \t]*$""", re.MULTILINE)
_WEIGHT = re.compile(r"""['"]weight['"]: (?:np\.\w+\()?([-+.0-9e]+)""")
_TUPLE = r"\([^()]*,[^()]*\)"
_CELL_AMONG_TUPLES = re.compile(rf"{_TUPLE}|[^\s,;|]+")
_SEPARATOR = re.compile(r"[\s,;|]")

Line = tuple[int, str]  # a line's number, and its text without a comment


class Fit(enum.IntEnum):
    """How well a text fits a layout other than the edge list."""

    NONE = 0
    LIKELY = 1  # a note or a refusal names the layout
    UNLESS_EDGES = 2  # the layout decides where the text is no edge list, and is otherwise likely
    SURE = 3


@dataclass(frozen=True)
class Rows:
    """Rows of any widths. Each cell is a key, and two keys are equal if the cells are."""

    keys: Array  # row after row; positions in `words`, or without those the cells' own numbers
    words: list[str] | None  # the distinct cells, of which the first is the empty one
    widths: Array  # the number of cells in each row
    lines: Sequence[int]  # the line of each row

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> "Rows":
        """Return the rows that have these cells."""
        keys, words = keyed(list(itertools.chain.from_iterable(rows)))
        return cls(keys, words, np.array([len(row) for row in rows], np.int64), lines)

    def __len__(self) -> int:
        return len(self.widths)

    @functools.cached_property
    def widest(self) -> int:
        """The number of cells in the longest row."""
        return int(self.widths.max(initial=0))

    def columns(self, first: int, end: int) -> Array:
        """Return a matrix of the keys in these columns, with empty cells where a row is too short."""
        if len(self.keys) == len(self) * self.widest and end <= self.widest:
            return self.keys.reshape(len(self), self.widest)[:, first:end]
        wanted = np.arange(first, end)
        if not len(self.keys):
            return np.zeros((len(self), len(wanted)), np.int64)
        places = (self.widths.cumsum() - self.widths)[:, None] + wanted
        return np.where(wanted < self.widths[:, None], self.keys.take(places, mode="clip"), 0)

    def are_filled(self, keys: Array) -> Array:
        """Return whether each of these cells holds anything."""
        return np.ones(keys.shape, bool) if self.words is None else keys != 0

    def are_numbers(self, keys: Array) -> Array:
        """Return whether each of these cells looks like a number."""
        if self.words is None:
            return np.ones(keys.shape, bool)
        is_number = np.zeros(len(self.words), bool)
        is_number[keys] = True
        for key in np.flatnonzero(is_number).tolist():
            is_number[key] = NUMBER.fullmatch(self.words[key]) is not None
        return is_number[keys]

    def texts(self, keys: Array) -> list[str]:
        """Return the text of each of these cells."""
        if self.words is None:
            return [str(number).removesuffix(".0") for number in keys.tolist()]
        return [self.words[key] for key in keys.tolist()]


class PlainText:
    """The lines of a file, without comments. They are split only when asked, since there may be millions."""

    def __init__(self, path: InputFile, text: str) -> None:
        self.path = path
        #: The number of names before the first of networkx's dictionaries of attributes, or 0 if there is none.
        self.names_before_dictionary = _names_before_dictionary(text)
        #: The file's text, in which only a weight is left of each such dictionary.
        self.text = _with_weights_for_dictionaries(text) if self.names_before_dictionary else text
        self._rows: dict[int, Rows] = {}
        top = list(itertools.islice(self._top_lines(), _TOP_ROWS))
        self._top_starts = [start for start, _ in top]
        #: The first lines that hold anything, with their cells and their delimiter.
        self.top = self._with_corner([line for _, line in top])
        self.delimiter = _delimiter([text for _, text in self.top])
        self.top_rows = split_lines([text for _, text in self.top], self.delimiter)

    def _top_lines(self) -> Iterator[tuple[int, Line]]:
        """Yield each line that holds anything, with the place in the text at which it begins."""
        for number, found in enumerate(re.finditer("^.*", self.text, re.MULTILINE), start=1):
            content = _content(found[0])
            if content:
                yield found.start(), (number, content)

    @functools.cached_property
    def lines(self) -> list[Line]:
        """All lines that hold anything."""
        contents = enumerate(map(_content, self.text.split("\n")), start=1)
        return self._with_corner([(number, content) for number, content in contents if content])

    def _with_corner(self, lines: list[Line]) -> list[Line]:
        """Give the first line its leading tab back, if that stands for an empty cell above the rows' names."""
        if len(lines) < 2:
            return lines
        first, second = (self.text[start : start + _LONGEST_LINE].partition("\n")[0] for start in self._top_starts[:2])
        if first.startswith("\t") and not second.startswith("\t") and first.count("\t") == second.count("\t"):
            number, text = lines[0]
            lines[0] = (number, "\t" + text)
        return lines

    @functools.cached_property
    def line_count(self) -> int:
        """The number of lines, with comments, and without the blank ones at the end."""
        return count_lines(self.text)

    def spare_lines(self) -> int:
        """Return a guess, on the high side, of the lines below the first row that are blank or comments."""
        gaps = self.top[-1][0] - self.top[0][0] + 1 - len(self.top)
        return self.line_count if gaps else _TOP_ROWS

    def content_of(self, line: int) -> str:
        """Return the text of the line with this number, without its comment."""
        return _content(self.text.split("\n", line)[line - 1])

    def rows(self, skipped: int = 0) -> Rows:
        """Return the rows after the first `skipped`."""
        if skipped not in self._rows:
            self._rows[skipped] = self._large_rows(skipped) or self._rows_by_line(skipped)
        return self._rows[skipped]

    def _large_rows(self, skipped: int) -> Rows | None:
        """Return the rows if the file is large and regular enough to be split at once, or else None."""
        if skipped >= len(self.top) or len(set(map(len, self.top_rows[skipped:]))) > 1:
            return None
        cells = split_large(self.text, self._top_starts[skipped], self.delimiter, name_columns=(0, 1))
        if cells is None or (cells.words and not cells.keys.all()):
            return None
        rows, width = cells.keys.shape
        first_line = self.top[skipped][0]
        return Rows(cells.keys.ravel(), cells.words, np.broadcast_to(width, rows), range(first_line, first_line + rows))

    def _rows_by_line(self, skipped: int) -> Rows:
        texts = [text for _, text in self.lines[skipped:]]
        return Rows.of(split_lines(texts, _delimiter(texts)), [number for number, _ in self.lines[skipped:]])


def split_lines(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    """Return the cells of each line. A tuple such as (0, 1), which networkx writes for a grid's node, is one."""
    rows = []
    for line in lines:
        if line.startswith("(") and delimiter in " ," and re.match(_TUPLE, line):
            row = _CELL_AMONG_TUPLES.findall(line)
        elif '"' in line:
            row = split_line(line, delimiter)
        else:
            row = line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
        if "{" in line:  # attributes in a form that is not read
            row = row[:2] + list(itertools.takewhile(lambda cell: not cell.startswith("{"), row[2:]))
        rows.append(row)
    return rows


def _content(line: str) -> str:
    """Return a line without its comment, and with a space for an arrow between two names."""
    if "#" in line or "%" in line or "//" in line:
        line = _COMMENT.sub("", line)
    line = line.strip()
    if not line.strip(",; \t"):
        return ""
    return _ARROW.sub(r"\1 ", line) if "-" in line or "=" in line else line


def _names_before_dictionary(text: str) -> int:
    """Return the number of names in the first line that ends in a dictionary, or 0 if none does."""
    dictionary = _DICTIONARY.search(text) if "{" in text else None
    if dictionary is None:
        return 0
    names = _content(text[text.rfind("\n", 0, dictionary.start()) + 1 : dictionary.start()])
    delimiter = _delimiter([names]) if dictionary[1] == " " else dictionary[1]
    return len(split_lines([names], delimiter)[0]) if names else 0


def _with_weights_for_dictionaries(text: str) -> str:
    """Return the text with each dictionary of attributes replaced by its weight, or by nothing."""

    def weight_in(dictionary: re.Match[str]) -> str:
        weight = _WEIGHT.search(dictionary[0])
        return dictionary[1] + weight[1] if weight else ""

    return _DICTIONARY.sub(weight_in, text.replace(" {}\n", "\n"))


def _delimiter(lines: Sequence[str]) -> str:
    """Return the delimiter. Commas in every line may be decimal ones, or in names, so the others come first."""
    lines = [line.partition("{")[0] for line in lines if _SEPARATOR.search(line)]
    if not lines:
        return " "
    # Whether spaces separate the first two cells of every line.
    spaced = all(re.match(r"[^\s,]+\s+[^\s,]+(\s|$)", line) for line in lines)
    if not spaced:
        lines = list(itertools.dropwhile(lambda line: not re.search("[\t;|,]", line), lines)) or lines  # a title
    for delimiter in "\t;|":
        if all(delimiter in line for line in lines):
            return " " if all(re.match(r"\d+ +\d+\t", line) for line in lines) else delimiter
    if spaced:
        return " "
    most_have_commas = 2 * sum("," in line for line in lines) > len(lines)
    return "," if most_have_commas else " "
