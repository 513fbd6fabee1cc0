"""The statements of a MATLAB program, without its comments, and the tokens of a statement."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from netopt.inputs.files import InputFile, fault_at

JOINED = "\v"  # stands for the line end after `...`
TEXT = "''"  # stands for every string
_COMMENT_OR_TEXT = re.compile(r"""'(?<![\w\])}.']')(?:[^'\n]|'')*'|"(?:[^"\n]|"")*"|%.*|#.*|\.\.\..*\n?""")
_BLOCK_COMMENT_MARK = re.compile(r"\s*[%#]([{}])\s*")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_BRACKET = re.compile(r"[\[\](){}]")
_TOKEN = re.compile(
    r"""(?P<space>[^\S\n]*+)(?:
        (?P<number>(?:[0-9]++(?:\.(?![*/^'])[0-9]*+)?|\.[0-9]++)(?:[ed][+-]?[0-9]++)?|(?:inf|nan)\b)
        |(?P<name>[a-z]\w*+(?:\.[a-z]\w*+)*+)
        |(?P<symbol>\.[*/^']|[<>=~!]=|&&|\|\||.|\Z)
    )""",
    re.VERBOSE | re.IGNORECASE | re.DOTALL,
)


class StatementError(Exception):
    """The reason why a statement cannot be worked out. Without a line, the fault is at the statement's first."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Statement(NamedTuple):
    """One statement, with the line at which it begins."""

    line: int
    text: str
    outline: str  # the text without what stands between brackets


class Token(NamedTuple):
    """A number, a name or a symbol in a statement."""

    kind: str  # number, name or symbol
    text: str  # empty after the last token
    place: int  # where it begins in the text
    line: int
    space_before: bool
    space_after: bool


def statements_of(path: InputFile, text: str) -> Iterator[Statement]:
    """Yield each statement. One ends at a semicolon, a comma or a line end that stands outside all brackets."""
    text = _without_comments(text) + "\n"
    line = 1
    start = 0  # of the present statement
    place = 0
    depth = 0  # the number of open brackets
    outline = []
    while mark := (_BRACKET if depth else _BRACKET_OR_END).search(text, place):
        if not depth:
            outline.append(text[place : mark.end()])
        place = mark.end()
        if mark[0] in "[({":
            depth += 1
        elif mark[0] in "])}":
            depth -= 1
        if depth < 0:
            line += line_ends(text[start:place])
            raise fault_at(path, line, f"{mark[0]} closes nothing. Remove it, or add the bracket that opens it.")
        if mark[0] in ";,\n":
            statement = text[start : place - 1].strip()
            if statement:
                yield Statement(line, statement, "".join(outline))
            line += line_ends(text[start:place])
            start = place
            outline = []
    if depth:
        raise fault_at(path, line, "a bracket opens here and never closes. Get a whole copy of the file.")


def tokens_of(text: str, line: int) -> Iterator[Token]:
    """Yield the tokens of a part of a statement that begins at `line`."""
    for found in _TOKEN.finditer(text):
        kind = str(found.lastgroup)
        line += found["space"].count(JOINED)
        space_after = text[found.end() : found.end() + 1].isspace()
        yield Token(kind, found[kind], found.start(kind), line, bool(found["space"]), space_after)
        if found[kind] == "\n":
            line += 1


def line_ends(text: str) -> int:
    """Return the number of line ends in a text, counting those after `...`."""
    return text.count("\n") + text.count(JOINED)


def _without_comments(text: str) -> str:
    """Return the text with no comments, with every string emptied, and with every line where it was."""
    lines = text.replace(JOINED, " ").split("\n")
    depth = 0
    for number, line in enumerate(lines):
        if mark := _BLOCK_COMMENT_MARK.fullmatch(line):
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        if depth:
            lines[number] = ""
    replacements = {"%": "", "#": "", ".": JOINED, "'": TEXT, '"': TEXT}
    return _COMMENT_OR_TEXT.sub(lambda found: replacements[found[0][0]], "\n".join(lines))
