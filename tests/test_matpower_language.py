"""The MATLAB subset. Expected values follow the MATLAB documentation's rules."""

import numpy as np
import pytest

from acopf_lib.grid.matlab.errors import MatlabError
from acopf_lib.grid.matlab.interpreter import Interpreter
from acopf_lib.grid.matlab.parser import parse


def run(text):
    interpreter = Interpreter({"idx": {"A": 4, "B": 9}})
    with np.errstate(all="ignore"):
        interpreter.run(parse(text).body)
    return interpreter.variables["x"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = [1 -2]", [[1, -2]]),
        ("x = [1 - 2]", [[-1]]),
        ("x = [1-2]", [[-1]]),
        ("x = [1- 2 3]", [[-1, 3]]),
        ("x = [1 -2 + 3]", [[1, 1]]),
        ("x = [1 -2^2; 3 4 *2]", [[1, -4], [3, 8]]),
        ("x = [(1 -2) (3)]", [[-1, 3]]),
        ("a = [5 6]; x = [a (2) a(2)]", [[5, 6, 2, 6]]),
        ("a = 3; x = [a' -a']", [[3, -3]]),
        ("x = [1 ~0 1 ~= 1]", [[1, 1, 0]]),
        ("x = -2^2", [[-4]]),
        ("x = 2^3^2", [[64]]),
        ("x = 2^-1*4", [[2]]),
        ("x = 8/4/2 - 1 - 1", [[-1]]),
        ("x = 1:2+1", [[1, 2, 3]]),
        ("x = 5:-2:0", [[5, 3, 1]]),
        ("x = 0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
        ("x = 1 | 0 & 0", [[1]]),
        ("x = 0 && undefined", [[0]]),
        ("x = true + true", [[2]]),
        ("x = [1d3 1.5D-1 .5 5. 1e+2]", [[1000, 0.15, 0.5, 5, 100]]),
        ("x = 1./[2 4]", [[0.5, 0.25]]),
        ("x = [1 2; 3 4] * [1; 1]", [[3], [7]]),
        ("x = [1 2; 3 4]' % it's transposed", [[1, 3], [2, 4]]),
        ("x = [1, 2, ... one row\n 3\n\n 4, 5, 6,\n]", [[1, 2, 3], [4, 5, 6]]),
        ("x = [1 2 % ] ; 9\n 3 Inf]", [[1, 2], [3, np.inf]]),
        ("x = [1\n%{\n2\n  %{\n3\n%}\n4\n%}\n5]", [[1], [5]]),
        ("x = 1;\n%{ not alone on its line\nx = 2;", [[2]]),
        ("x = round([0.5 1.5 2.5 -0.5])", [[1, 2, 3, -1]]),
        ("x = [1 2]; y = x; y(1) = 9;", [[1, 2]]),
        ("s.a = [1 2]; t = s; t.a(1) = 9; x = s.a;", [[1, 2]]),
        ("a = [1 2; 3 4]; x = a(:)", [[1], [3], [2], [4]]),
        ("a = [1 2; 3 4]; x = a([2 3])", [[3, 2]]),
        ("a = [1 2; 3 4]; x = a(a > 1)", [[3], [2], [4]]),
        ("a = [1; 2; 3]; x = a([3 1])", [[3], [1]]),
        ("a = [1 2 3; 4 5 6]; x = a(end, end-1:end)", [[5, 6]]),
        ("x = [1 2; 3 4]; x(2) = 0", [[1, 2], [0, 4]]),
        ("x = [1 2; 3 4]; x(:, [2 1]) = x", [[2, 1], [4, 3]]),
        ("x = [1 2; 3 4]; x(x(:, 1) == 3, 2) = 7", [[1, 2], [3, 7]]),
        ("x = [1 2]; x(end+1, :) = [3 4]; x(1, 4) = 5", [[1, 2, 0, 5], [3, 4, 0, 0]]),
        ("x = [1 2; 3 4; 5 6]; x([1 3], :) = []", [[3, 4]]),
        ("x = [1 2; 3 4]; x(find(x(:, 1) > 9), 2) = 0", [[1, 2], [3, 4]]),
        ("x = [[1; 2] zeros(2, 1); [] 3 4]", [[1, 0], [2, 0], [3, 4]]),
        ("[p, q] = idx; x = [p q]", [[4, 9]]),
        ("[~, x] = idx();", [[9]]),
        ("a = [5 6 7]; k = a > 0; k(1) = 0; x = a(k)", [[6, 7]]),
        ("a = [5 6 7]; k(1:2) = true; x = a(k)", [[5, 6]]),
        ("x = [1 2]; x([], :) = {[3 4]}", [[1, 2]]),
        ("define_constants; x = B", [[9]]),
        ("if [1 0], x = 1; elseif [], x = 2; else x = 3; end", [[3]]),
        ("x = 1; if x\n return\nend\nx = 2;", [[1]]),
        ("x = {'50% ]', 'it''s' \"b\"}", [["50% ]", "it's", "b"]]),
    ],
)
def test_value(text, expected):
    assert run(text).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("for k = 1:3, x = k; end", "begins with 'for'"),
        ("system('date')", "begins with 'system'"),
        ("x = eval('1')", "eval"),
        ("x += 1", "only assignments"),
        ("x = {1}; x = {x x}", "only text and numbers"),
        ("x = 3i", "unexpected"),
        ("x = [1,,2]", "unexpected"),
        ("x = [1.2.3]", "unexpected"),
        ("x = sqrt(-1)", "not a real number"),
        ("x = [1 2] / [3 4]", "did you mean ./"),
        ("x = [1 2]; x = x(0)", "whole number"),
        ("x = [1 2]; x = x(3)", "beyond"),
        ("x = [1 2; 3 4]; x(:, 1) = [1 2 3]", "differ in size"),
        ("x = [1 2; 3; 4 5]", "row 2 has 1 columns"),
        ("x = [1 2", "cut short"),
        ("if 1, x = 1;", "no `end`"),
        ("%{\nx = 1", "never closed"),
        ("x = 1:1e12", "entries"),
        ("x = zeros(1e6)", "entries"),
        ("x = zeros(0, 1e300)", "entries"),
        ("x = (1:1e5)' + (1:1e5)", "entries"),
        ("x = 1; x(1e6, 1e6) = 1", "entries"),
        ("x = 1; " + "x = [x x];" * 40, "entries"),
        ("x = " + "(" * 5000 + "1" + ")" * 5000, "nested"),
        ("x = " + "+".join("1" * 5000), "chain"),
    ],
    ids=lambda text: text[:30],
)
def test_refusal_names_the_line_and_the_cause(text, cause):
    with pytest.raises(MatlabError, match=f"^line 3: .*{cause}"):
        run(f"y = [1\n2];\n{text}")


def test_bulk_and_parsed_tables_agree_to_the_bit():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 5)) * 10.0 ** rng.integers(-30, 30, size=(20, 5))
    for spelling, tail in [("{!r}", ""), ("{!r}", "; []"), ("{!r}*1", "")]:
        rows = ";\n".join(" ".join(map(spelling.format, row)) for row in values.tolist())
        assert np.array_equal(run(f"x = [{rows}{tail}]"), values)
