"""The ways in which people and programs save a file."""

import bz2
import gzip
import lzma
from typing import NamedTuple

from hypothesis import strategies as st

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress]


class Text(NamedTuple):
    """A way to save a text: its encoding, its line ends and its compression."""

    encoding: str = "utf-8"
    line_end: str = "\n"
    last_line_end: bool = True
    pack: object = bytes

    def save(self, text):
        text = text.rstrip("\n")
        if self.last_line_end:
            text += "\n"
        data = text.replace("\n", self.line_end).encode(self.encoding)
        return self.pack(data)


class Sheet(NamedTuple):
    """A way to save a table as delimited text."""

    delimiter: str = ","
    point: str = "."
    title: tuple = ()
    empty_rows: bool = False
    padding: str = ""
    case: object = str
    turn: int = 0  # of the columns, which are reversed first if it is negative
    quote_all: bool = False
    spare_column: bool = False
    text: Text = Text()

    def cell(self, value):
        text = repr(value).replace(".", self.point) if isinstance(value, float) else str(value)
        return f'"{text}"' if self.quote_all or self.delimiter in text else f"{self.padding}{text}{self.padding}"

    def line(self, row):
        row = list(row)
        if self.turn < 0:
            row.reverse()
        cut = self.turn % len(row) if self.turn > 0 else 0
        line = self.delimiter.join(map(self.cell, row[cut:] + row[:cut]))
        return line + self.delimiter if self.spare_column else line

    def save(self, header, rows):
        gap = ["", self.delimiter * (len(header) - 1)] if self.empty_rows else []
        lines = [*self.title, self.line(map(self.case, header))]
        return self.text.save("\n".join(lines + [line for row in rows for line in (*gap, self.line(row))] + gap))


TITLES = [(), ("Survey of May 2024", ""), ("Values, by place; second draft",), ("Exported,2024-05-01", "Rows,3", "")]

texts = st.builds(
    Text, st.sampled_from(ENCODINGS), st.sampled_from(["\n", "\r\n", "\r"]), st.booleans(), st.sampled_from(PACKERS)
)
sheets = st.builds(
    Sheet,
    delimiter=st.sampled_from(",;\t"),
    point=st.sampled_from(".,"),
    title=st.sampled_from(TITLES),
    empty_rows=st.booleans(),
    padding=st.sampled_from(["", " ", "  "]),
    case=st.sampled_from([str, str.upper, str.title]),
    turn=st.integers(-1, 4),
    quote_all=st.booleans(),
    spare_column=st.booleans(),
    text=texts,
)

_TYPOS = [
    *"[]{}()<>\"'*&!%#,;:|=-+._/\\ \t\n\r\0019eé",
    "",
    "\n\n",
    "nan",
    "inf",
    "1e999",
    "-1",
    "9" * 20,
    "9" * 5000,
    "...",
    "²",
    "٣",
    "\u00a0",
    "\ufeff",
    "\x85",
    "\x1c",
    "&#" + "9" * 5000,
    '"\\UFFFFFFFF"',
    '"\\ud800"',
    "sep=",
]


@st.composite
def damaged(draw, data):
    """Draw `data` with a few stretches cut, replaced or copied, or else any bytes at all."""
    if draw(st.integers(0, 9)) == 9:
        return draw(st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b\x08", data[:20]])) + draw(st.binary(max_size=60))
    for _ in range(draw(st.integers(1, 4))):
        start, source = (draw(st.integers(0, len(data))) for _ in range(2))
        copied = st.integers(1, 30).map(lambda length, data=data, source=source: data[source : source + length])
        insert = draw(st.sampled_from(_TYPOS).map(str.encode) | st.binary(max_size=2) | copied)
        data = data[:start] + insert + data[start + draw(st.sampled_from([0, 0, 1, 1, 2, 5, 20, 999])) :]
    return data
