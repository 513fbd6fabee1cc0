"""A parser of MATLAB's expressions, which works out each value as it reads it."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from netopt.arrays import Array
from netopt.errors import quoted
from netopt.inputs.matpower import arithmetic
from netopt.inputs.matpower.arithmetic import Budget, scalar
from netopt.inputs.matpower.indexing import Subscript, part_of
from netopt.inputs.matpower.statements import StatementError, Token, tokens_of

MOST_DEPTH = 32  # of brackets
#: The binary operators, from the loosest to the tightest. Signs are tighter than these, and powers tighter still.
_LEVELS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./")
_LEVEL_OF = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_SIGNS = ("+", "-", "~", "!")
_POWERS = ("^", ".^")
_TRANSPOSES = ("'", ".'")


@dataclass
class Workspace:
    """The variables that the statements so far have made, and the budget that is left."""

    budget: Budget
    #: Each variable's value, or the line that set it if it was not worked out. A field has a name such as mpc.bus.
    variables: dict[str, Array | int] = field(default_factory=dict)

    def matrix(self, name: str) -> Array:
        """Return a variable's own array, not a copy."""
        if name not in self.variables:
            raise StatementError(f"{quoted(name)} is no variable, and no function that netopt knows")
        value = self.variables[name]
        if isinstance(value, int):
            raise StatementError(f"{quoted(name)} is needed, but line {value} does not give it as numbers")
        return value


def number_of(text: str) -> float:
    """Return the value of a number, whose exponent may be written with d."""
    return float(text.lower().replace("d", "e"))


def value_of(text: str, line: int, workspace: Workspace) -> Array:
    """Return the value of an expression that begins at `line`. It shares no memory with a variable."""
    parser = _Parser(text, line, workspace)
    with parser.reading_all():
        return parser.expression()


def subscripts_of(text: str, line: int, workspace: Workspace, matrix: Array) -> list[Subscript]:
    """Return the subscripts of `matrix` in a text such as (:, PD)."""
    parser = _Parser(text, line, workspace)
    with parser.reading_all():
        return parser.subscripts(matrix)


class _Parser:
    """A recursive-descent parser of one expression. Each method reads a part, and returns its value."""

    def __init__(self, text: str, line: int, workspace: Workspace) -> None:
        self._tokens = tokens_of(text, line)
        self._next = next(self._tokens)
        self._with_commas = _brackets_with_commas(text) if "end" in text else set()
        self._line = line  # of the last token that was taken
        self._workspace = workspace
        self._budget = workspace.budget
        self._open: list[str] = []  # the brackets around the next token
        self._ends: list[int] = []  # the value of `end` in each subscript that is being read

    @contextlib.contextmanager
    def reading_all(self) -> Iterator[None]:
        """Refuse tokens that are left over, and give an error the line that the parser has reached."""
        try:
            yield
            self._expect("")
        except StatementError as error:
            error.line = self._line
            raise

    def expression(self, least_level: int = 0) -> Array:
        """Read values that are joined by operators at least as tight as `_LEVELS[least_level]`."""
        value = self._signed()
        while _LEVEL_OF.get(self._next.text, -1) >= least_level and not self._sign_begins_entry():
            level = _LEVEL_OF[self._next.text]
            if self._next.text == ":":
                bounds = [value]
                while self._accept(":"):
                    bounds.append(self.expression(level + 1))
                value = arithmetic.whole_range(bounds, self._budget)
            else:
                operator = self._take().text
                value = arithmetic.binary(operator, value, self.expression(level + 1), self._budget)
        return value

    def subscripts(self, matrix: Array) -> list[Subscript]:
        """Read the subscripts of `matrix`, with their brackets."""
        subscripts: list[Subscript] = []
        lengths = matrix.shape if self._next.place in self._with_commas else (matrix.size,)
        self._expect("(")
        with self._within("("):
            while not subscripts or self._accept(","):
                self._ends.append(lengths[min(len(subscripts), len(lengths) - 1)])
                subscripts.append(None if self._accept(":") else self.expression())
                self._ends.pop()
        return subscripts

    def _signed(self, is_exponent: bool = False) -> Array:
        """Read a value with its signs: -2^2 is -4, and 2^-2 is 0.25."""
        signs = []
        while self._next.text in _SIGNS:
            signs.append(self._take().text)
        value = self._operand() if is_exponent else self._power()
        if is_exponent and signs and self._next.text in _POWERS:
            raise StatementError("a signed exponent that has an exponent itself needs brackets")
        for sign in reversed(signs):
            value = arithmetic.unary(sign, value, self._budget)
        return value

    def _power(self) -> Array:
        """Read a value with its powers and transposes."""
        value = self._operand()
        while True:
            if self._next.text in _POWERS:
                operator = self._take().text
                value = arithmetic.binary(operator, value, self._signed(is_exponent=True), self._budget)
            elif self._next.text in _TRANSPOSES and not self._space_separates():
                self._take()
                value = value.T
            else:
                return value

    def _operand(self) -> Array:
        """Read a number, a name, or something in brackets."""
        token = self._take()
        if token.kind == "number":
            return scalar(number_of(token.text))
        if token.text == "end" and self._ends:
            return scalar(float(self._ends[-1]))
        if token.kind == "name":
            return self._named(token.text)
        if token.text == "(":
            with self._within("("):
                return self.expression()
        if token.text == "[":
            with self._within("["):
                return self._matrix()
        raise _unexpected(token)

    def _named(self, name: str) -> Array:
        """Read what follows the name of a variable, a constant or a function, and return the value of the whole."""
        has_brackets = self._next.text == "(" and not self._space_separates()
        if name not in self._workspace.variables:
            if name in arithmetic.CONSTANTS:
                return scalar(arithmetic.CONSTANTS[name])
            if name in arithmetic.FUNCTIONS:
                arguments = self._arguments() if has_brackets else []
                return arithmetic.call(name, arguments, self._budget)
        matrix = self._workspace.matrix(name)
        if has_brackets:
            return part_of(matrix, self.subscripts(matrix), self._budget)
        self._budget.spend(*matrix.shape)
        return matrix.copy()

    def _arguments(self) -> list[Array]:
        self._expect("(")
        with self._within("("):
            arguments = [self.expression()]
            while self._accept(","):
                arguments.append(self.expression())
        return arguments

    def _matrix(self) -> Array:
        rows = [self._row()]
        while self._accept(";") or self._accept("\n"):
            rows.append(self._row())
        return arithmetic.concatenated([row for row in rows if row.size], 0, self._budget)

    def _row(self) -> Array:
        entries = []
        while self._next.text not in (";", "\n", "]"):
            entries.append(self.expression())
            if not (self._accept(",") or self._next.space_before or self._next.text in (";", "\n", "]")):
                raise _unexpected(self._take())
        return arithmetic.concatenated(entries, 1, self._budget)

    def _space_separates(self) -> bool:
        """Return whether a space comes next, directly within square brackets: [a (1)] has two entries."""
        return self._next.space_before and self._open[-1:] == ["["]

    def _sign_begins_entry(self) -> bool:
        """Return whether the next token is a new entry's sign: [1 -2] has two entries, and [1 - 2] and [1-2] one."""
        return self._next.text in ("+", "-") and self._space_separates() and not self._next.space_after

    @contextlib.contextmanager
    def _within(self, bracket: str) -> Iterator[None]:
        """Read what follows an opening bracket, and then the closing one."""
        if len(self._open) >= MOST_DEPTH:
            raise StatementError(f"brackets are nested more than {MOST_DEPTH} deep")
        self._open.append(bracket)
        yield
        self._open.pop()
        self._expect(")" if bracket == "(" else "]")

    def _take(self) -> Token:
        token = self._next
        self._line = token.line
        self._next = next(self._tokens, token)
        return token

    def _accept(self, text: str) -> bool:
        """Take the next token if it is this one, and return whether it was."""
        if self._next.text != text:
            return False
        self._take()
        return True

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise _unexpected(self._take())


def _brackets_with_commas(text: str) -> set[int]:
    """Return the places of the brackets that hold a comma. In m(end) and m(end, 1), `end` has different values."""
    places = set()
    opened = []
    for mark in re.finditer(r"[\[\](),]", text):
        if mark[0] in "[(":
            opened.append(mark.start())
        elif mark[0] == ",":
            places.update(opened[-1:])
        else:
            del opened[-1:]
    return places


def _unexpected(token: Token) -> StatementError:
    if token.text in ("'", "{"):
        return StatementError("text or a cell array stands where numbers should")
    if not token.text.strip():
        return StatementError("the expression ends too early")
    return StatementError(f"{quoted(token.text)} is not understood here")
