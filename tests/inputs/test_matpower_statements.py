"""The statements of a case are worked out as MATLAB would, or refused with their line."""

from pathlib import Path

import numpy as np
import pytest
from cases import case_text
from hypothesis import given
from hypothesis import strategies as st

from netopt import InputError
from netopt.inputs.matpower.programs import case_in_text

#: On line 1. The statements under test begin on line 2.
START = "mpc.bus = [1 1 10; 2 1 20]; m = [1 2 3; 4 5 6];\n"


def case_after(statements):
    return case_in_text(Path("c.m"), START + statements)


def x_after(statements):
    """Return the variable x, which reaches the test in the table of buses, after three columns of zeros."""
    return case_after(f"{statements}\nmpc.bus = [zeros(size(x, 1), 3), x];").rows("bus")[:, 3:]


#: GNU Octave 7 gives these values too.
VALUES = {
    "1 + 2 * 3 - 4 / 8": [[6.5]],
    "8 / 4 / 2 - 1 - 1": [[-1]],
    "-2^2": [[-4]],
    "2^-2 * 3": [[0.75]],
    "2^3^2": [[64]],
    "1.5d1 + .5 + 1.": [[16.5]],
    "1./[2 4]": [[0.5, 0.25]],
    "2.^[1 2]'": [[2], [4]],
    "[1 -2]": [[1, -2]],
    "[1 - 2]": [[-1]],
    "[1-2 +3]": [[-1, 3]],
    "[1 -2^2 (1 -2), - 3]": [[1, -4, -1, -3]],
    "[4 /2 3* -1]": [[2, -3]],
    "[pi (2)]": [[np.pi, 2]],
    "[m(1, 2) ...\n -1; 1/0 -Inf]": [[2, -1], [np.inf, -np.inf]],
    "[m; 7 8 9]": [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
    "[[1; 2] [3\n4] []]": [[1, 3], [2, 4]],
    "m * m'": [[14, 32], [32, 77]],
    "m .* [1; 2]": [[1, 2, 3], [8, 10, 12]],
    "1:2 + 1": [[1, 2, 3]],
    "5:-2:0": [[5, 3, 1]],
    "m(end, 2:end)": [[5, 6]],
    "[m(end) m(2) m(end - 1, m(1, end))]": [[6, 4, 3]],
    "m(:)'": [[1, 4, 2, 5, 3, 6]],
    "m(m > 2)": [[4], [5], [3], [6]],
    "m(m(:, 1) == 4, [true false true])": [[4, 6]],
    "find(m(1, :) ~= 2 & ~isinf(m(2, :)))": [[1, 3]],
    "1 | 0 & 0": [[1]],
    "true + true": [[2]],
    "sin(acos(0.6)) * sqrt(25)": [[4]],
    "[cos(pi) tan(atan(3)) asin(1) log(exp(2)) log10(1e3)]": [[-1, 3, np.pi / 2, 2, 3]],
    "[abs(-2) floor(-1.5) ceil(-1.5) isnan(NaN) ones(1, 2)]": [[2, -2, -1, 1, 1, 1]],
}


@pytest.mark.parametrize("expression", VALUES)
def test_expressions_have_matlabs_values(expression):
    np.testing.assert_allclose(x_after(f"x = {expression};"), np.array(VALUES[expression], float), 1e-14, strict=True)


PROGRAMS = {
    "x = m; x(:, [1 3]) = x(:, [3 1]);": [[3, 2, 1], [6, 5, 4]],
    "x = m; m(1, 1) = 9;": [[1, 2, 3], [4, 5, 6]],
    "x = m; x(:, 1) = [7 8]; x(x == 5) = 0;": [[7, 2, 3], [8, 0, 6]],
    "x = m; x(end + 1, 4) = 1;": [[1, 2, 3, 0], [4, 5, 6, 0], [0, 0, 0, 1]],
    "x = m; x(1, :) = []; x(:, 2) = [];": [[4, 6]],
    "x = m(1, :) > 1; x(1) = true;": [[1, 1, 1]],
    "mpc.baseMVA = 50/2; name = 'a'; pi = 3; x = mpc.baseMVA * pi;": [[75]],
    "[~, ~, a b] = idx_bus(); x = [a b];": [[3, 4]],
    "[a, b, c, d, e, f, g, h, i, j, k, PF] = idx_brch; x = PF;": [[14]],
    "define_constants; x = [PD BASE_KV BR_X ANGMIN PMIN MU_PMAX APF NCOST];": [[3, 10, 4, 12, 10, 22, 21, 4]],
    "if 0, x = 1; elseif m, x = 2; elseif 1, x = 3; else, x = 4; end": [[2]],
    "if [1 0]\n x = 1;\nelseif []\n x = 2;\nelse x = 3;\nend": [[3]],
    "x = 1; if 0\n for k = 1:2\n if k, x = f(k); else, x = 3; end\n end\n return\n x = 4;\nend": [[1]],
    "if 1\n if 0, x = 1; else, x = 2; end\nelse\n x = 3;\nend\nend": [[2]],
}


@pytest.mark.parametrize("program", PROGRAMS)
def test_statements_have_matlabs_effects(program):
    assert x_after(program).tolist() == PROGRAMS[program]


def test_ohms_and_kilovoltamperes_become_per_unit_and_megawatts():
    text = case_text([], [], 2000) + (
        "define_constants;\n"
        "Vbase = mpc.bus(1, BASE_KV) * 1e3;  %% in volts\n"
        "Sbase = mpc.baseMVA * 1e6;\n"
        "mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);\n"
        "pf = 0.8;\n"
        "mpc.bus(:, QD) = mpc.bus(:, PD) / 1e3 * sin(acos(pf));\n"
        "mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3 * pf;\n"
        "if pf, return, end\n"
        "mpc.bus(:, PD) = 0;"
    )
    case = case_in_text(Path("c.m"), text)
    assert case.rows("branch")[0, 2:4] == pytest.approx([0.01 / 182.25, 0.1 / 182.25])
    assert case.rows("bus")[0, 2:4] == pytest.approx([1.6, 1.2])


def test_a_row_keeps_its_line_until_rows_are_added_or_deleted():
    table = "mpc.bus = [\n1 1 2/3\n\n2 ...\n1 0\n3 1 0];\n"
    assert case_after(table + "mpc.bus(1, 3) = 5;").tables["bus"].lines == [3, 5, 7]
    assert case_after(table + "mpc.bus(1, :) = [];").tables["bus"].lines == [8, 8]


REFUSED = {
    "for k = 1:2\n mpc.bus(k, 3) = 0;\nend": "line 2: 'for k = 1:2' is a statement that may change the case",
    "load other.mat": "line 2: 'load other.mat' is a statement",
    "mpc.bus(1, 3) += 1": "line 2: '\\+' is not understood",
    "mpc.('bus') = 1": "line 2: .* is a statement",
    "mpc(1).bus = 1": "line 2: .* is a statement",
    "mpc = struct()": "line 2: .* is a statement",
    "mpc.x = mpc.bus(1, 3) = 0": "line 2: .* is a statement",
    "mpc.x = evalc('mpc.bus(1, 3) = 0')": "line 2: 'evalc' is no variable",
    "[mpc, a] = idx_bus": "line 2: .* is a statement",
    "[a, b] = size(m)": "line 2: .* is a statement",
    "Inf = 0": "line 2: .* is a statement",
    "x = 1 + ...\n  system('ls')": "line 3: 'system' is no variable",
    "mpc.k = 2; mpc.k.a = 1;\nx = mpc.k": "line 3: 'mpc.k' is needed, but line 2 does not give it as numbers",
    "mpc.gen = 'text'": "line 2: text or a cell array",
    "mpc.gen = [1 2]": "line 2: gen has 2 columns, and needs 10",
    "mpc.bus = [1 1 1/2\n2 1\n3 1 0]": "line 3: this row of bus has 2 numbers, and should have 3",
    "if 0\n x = 1;": "line 2: this block has no end",
    "if 0\n x = 1 end\nmpc.bus(1, 3) = 0;\nend": "line 3: .* is a statement",
    "if 1 mpc.bus(1, 3) = 0; end": "line 2: 'mpc.bus' is not understood",
    "else": "line 2: 'else' is a statement",
    "if NaN, end": "line 2: NaN is neither true nor false",
    "x = m * m": r"line 2: \* is not worked out for the sizes 2 × 3 and 2 × 3",
    "x = m / m": "line 2: / is not worked out",
    "x = [1 2; 3 4]^2": r"line 2: \^ is not worked out",
    "x = m + [1 2]": r"line 2: \+ is not worked out",
    "x = [m [1 2]]": "line 2: parts of the sizes 2 × 3 and 1 × 2 form no matrix",
    "x = sqrt(-1)": "line 2: sqrt has no real value",
    "x = (-8)^(1/3)": r"line 2: \^ has no real value",
    "x = [2i 1]": "line 2: 'i' is not understood",
    "x = 2^-1^2": "line 2: a signed exponent",
    "x = 0:0.1:1": "line 2: a range or a size needs single whole numbers",
    "x = 1 +": "line 2: the expression ends too early",
    "x = m(3, 1)": "line 2: there is no row 3, since the matrix has 2",
    "x = m(0, 1)": "line 2: 0 is no position",
    "x = m(1, 1.5)": "line 2: 1.5 is no position",
    "x = m(1, 1, 1)": "line 2: a matrix takes one subscript or two",
    "m(:, [1 2]) = [1 2]": "line 2: a value of the size 1 × 2 is put into 2 × 2 entries",
    "k = m > 1; k(1) = 0.5": "line 2: a number is put into a mask",
    "m(1, 1) = []": "line 2: only whole rows or columns are deleted",
}


@pytest.mark.parametrize("statements", REFUSED)
def test_other_statements_are_refused_with_their_line(statements):
    with pytest.raises(InputError, match=f"c.m, {REFUSED[statements]}"):
        case_after(statements)


TOO_MUCH = {
    "a range": "x = 1:1e15",
    "zeros": "x = zeros(1e9, 1e9)",
    "no columns": "x = zeros(1e12, 0)",
    "a far entry": "m(1e9, 1e9) = 1",
    "repeated subscripts": "k = ones(1, 1e5); x = m(k, k)",
    "repeated subscripts, set": "k = ones(1, 1e5); m(k, k) = 0",
    "a row and a column": "k = 1:1e5; x = k + k'",
    "a product": "k = ones(1e3, 1e3); x = k * k",
    "doubling": "m = [m m];" * 60,
    "copies": "k = 1:1e6;" + "x = k;" * 60,
    "short rows of costs": "mpc.gencost = [ones(1e6, 4); ones(1, 2000)]",
}


@pytest.mark.parametrize("statements", TOO_MUCH.values(), ids=TOO_MUCH)
def test_work_and_memory_are_bounded(statements):
    with pytest.raises(InputError, match=r"line 2: the statements up to here compute more than 10,0\d\d,\d\d\d num"):
        case_after(statements)


@pytest.mark.parametrize(("opening", "closing"), [("(", ")"), ("[", "]"), ("m(1||1&&1|1&1<1:1+1*-1^", ")")])
def test_nesting_is_bounded(opening, closing):
    with pytest.raises(InputError, match="line 2: brackets are nested more than 32 deep"):
        case_after(f"x = {opening * 5000}1{closing * 5000}")


def test_long_chains_need_no_nesting():
    assert x_after("if 1\n" * 3000 + "x = " + "- " * 3000 + "1 + " * 3000 + "0\n" + "end\n" * 3000).item() == 3000


WORDS = "m mpc.bus x 0 1 2 1e400 [] : , ; ( ) [ ] m( ' + - * / ^ .* > ~ & = end if else find( zeros( size( \n"


@given(st.sampled_from(["", "x = ", "mpc.bus = ", "mpc.bus("]), st.lists(st.sampled_from([*WORDS.split(" "), " "])))
def test_any_statement_is_worked_out_or_refused(start, words):
    try:
        assert case_after(start + "".join(words)).rows("bus").dtype == float
    except InputError as error:
        assert "c.m" in str(error)
