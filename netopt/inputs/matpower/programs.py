"""The tables of a MATPOWER case. A case is a MATLAB program, which is read here and never run."""

import re
from collections.abc import Iterator

import numpy as np

from netopt.errors import quoted
from netopt.inputs.files import InputFile, fault_at
from netopt.inputs.matpower.case import LEAST_COLUMNS, MOST_POINTS, Case, Table

_JOINED = "\v"  # stands for the line end after `...`
_NOISE = re.compile(r"""(?<![\w\])}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*"|[%#].*|\.\.\..*\n?""")
_BLOCK_MARK = re.compile(r"\s*[%#]([{}])\s*")
_MARKS, _BRACKETS = re.compile(r"[\[\](){};,\n]"), re.compile(r"[\[\](){}]")
_FUNCTION = re.compile(
    r"function\s*+(?:\[?\s*+(\w++)\s*+\]?\s*+=|\[[^\]]*+\]\s*+=)?\s*+[\w.-]++\s*+(?:\(.*\))?", re.DOTALL
)
_NUMBER = re.compile(r"[+-]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][+-]?\d++)?|inf|nan)", re.IGNORECASE | re.ASCII)
_PLAIN = "In MATLAB or Octave, savecase('plain.m', loadcase('this.m')) writes the case as plain tables."


def case_in_text(path: InputFile, text: str) -> Case:
    tables: dict[str, Table] = {}
    prefix, begun = "mpc.", False
    for line, statement in _statements(path, _without_comments(text)):
        target, equals, value = statement.partition("=")
        name = "".join(target.split())
        if not begun and (header := _FUNCTION.fullmatch(statement)):
            if header[1]:
                prefix = f"{header[1]}."
            elif equals:  # version 1 returns each table
                prefix = ""
        elif statement == "return":
            break
        elif equals and name.startswith(prefix) and (field := name[len(prefix) :]) in LEAST_COLUMNS:
            tables[field] = _matrix(path, line + _line_ends(target), field, value)
        elif not (statement in ("end", "endfunction") or (equals and _is_other_field(name, prefix))):
            raise fault_at(
                path, line, f"{quoted(' '.join(statement.split()), 60)} is a statement that may change the case, "
                f"and netopt does not run code. {_PLAIN}",
            )  # fmt: skip
        begun = True
    return Case(path, tables, prefix)


def _is_other_field(name: str, prefix: str) -> bool:
    field = re.fullmatch(r"(\w+)(?:[.({].*)?", name[len(prefix) :])
    return name.startswith(prefix) and field is not None and field[1] not in LEAST_COLUMNS


def _without_comments(text: str) -> str:
    """With every string emptied, and every line where it was."""
    lines, depth = text.replace(_JOINED, " ").split("\n"), 0
    for number, line in enumerate(lines):
        if mark := _BLOCK_MARK.fullmatch(line):
            depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        lines[number] = "" if depth else line
    return _NOISE.sub(lambda found: {"%": "", "#": "", ".": _JOINED}.get(found[0][0], "''"), "\n".join(lines))


def _line_ends(text: str) -> int:
    return text.count("\n") + text.count(_JOINED)


def _statements(path: InputFile, text: str) -> Iterator[tuple[int, str]]:
    start, place, depth, line = 0, 0, 0, 1
    text += "\n"
    while mark := (_BRACKETS if depth else _MARKS).search(text, place):
        place = mark.end()
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0:
            line += _line_ends(text[start:place])
            raise fault_at(path, line, f"{mark[0]} closes nothing. Remove it, or add the bracket that opens it.")
        if mark[0] in ";,\n":
            if statement := text[start : place - 1].strip():
                yield line, statement
            line, start = line + _line_ends(text[start:place]), place
    if depth:
        raise fault_at(path, line, "a bracket opens here and never closes. Get a whole copy of the file.")


def _matrix(path: InputFile, line: int, field: str, value: str) -> Table:
    literal = re.fullmatch(r"(\s*)\[([^\[\]]*)\]", value)
    if not literal:
        raise fault_at(path, line, f"{field} is computed, and netopt does not run code. {_PLAIN}")
    rows, lines = [], []
    for text in (literal[1] + literal[2]).split("\n"):
        for row in text.split(";"):
            if cells := row.replace(",", " ").split():
                if faulty := [cell for cell in cells if not _NUMBER.fullmatch(cell)]:
                    raise fault_at(
                        path, line, f"{quoted(faulty[0])} in {field} is no number. Write its value. {_PLAIN}"
                    )
                rows.append([float(cell.lower().replace("d", "e")) for cell in cells])
                lines.append(line)
            line += row.count(_JOINED)
        line += 1
    lengths = np.array([len(row) for row in rows], int)
    usual = max(int(np.bincount(lengths, minlength=1).argmax()), LEAST_COLUMNS[field])
    odd = lengths < LEAST_COLUMNS[field] if field == "gencost" else lengths != usual
    if odd.any():
        row = int(odd.argmax())
        message = f"this row of {field} has {lengths[row]} numbers, and should have {usual}. Add or remove some."
        raise fault_at(path, lines[row], message)
    width = min(lengths.max(initial=usual), LEAST_COLUMNS["gencost"] + 2 * MOST_POINTS)  # no more is ever used
    matrix = np.full((len(rows), width), np.nan)
    for filled, numbers in zip(matrix, rows, strict=True):
        filled[: len(numbers)] = numbers[:width]
    return Table(matrix, lines)
