"""The MATLAB subset. Expected values follow the MATLAB documentation's rules."""

import numpy as np
import pytest

from acopf_lib.readers.matlab.errors import MatlabError
from acopf_lib.readers.matlab.expressions import known
from acopf_lib.readers.matlab.interpreter import Interpreter
from acopf_lib.readers.matlab.parser import parse
from acopf_lib.readers.matpower.session import Session


def run(text):
    program = parse(text)
    interpreter = Interpreter(Session(), program)
    with np.errstate(all="ignore"):
        interpreter.enter(program.main, [])
    return known(interpreter.variables["x"])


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
        ("[p, q] = idx_bus; x = [p q]", [[1, 2]]),
        ("[~, x] = idx_gen();", [[2]]),
        ("a = [5 6 7]; k = a > 0; k(1) = 0; x = a(k)", [[6, 7]]),
        ("a = [5 6 7]; k(1:2) = true; x = a(k)", [[5, 6]]),
        ("x = [1 2]; x([], :) = {[3 4]}", [[1, 2]]),
        ("define_constants; x = PMAX", [[9]]),
        ("if [1 0], x = 1; elseif [], x = 2; else x = 3; end", [[3]]),
        ("x = 1; if x\n return\nend\nx = 2;", [[1]]),
        ("x = 0; for k = 1:4, x += k; end", [[10]]),
        ("x = []; for (c = [1 2; 3 4]) x = [x; c]; end", [[1], [3], [2], [4]]),
        ("x = 5; for k = [], x = 0; end", [[5]]),
        (
            "x = []; for k = 1:9, if k == 2, continue, elseif k > 3, break, end, x(end+1) = k; end",
            [[1, 3]],
        ),
        ("x = 1; while x < 50\n x = 2 * x;\nend", [[64]]),
        ("x = 0; for i = 1:3, for j = 1:3, if j > i, break; end; x = x + 1; end; end", [[6]]),
        ("x = 0; while 1, x = x + 1; if x > 2, return; end; end; x = 9;", [[3]]),
        ("a = [1 2 3]; a(1) = 1; x = 0; for k = a, a(3) = 9; x = x + k; end", [[6]]),
        ("a = [1 2]; a(1) = 5; x = a; a(2) = 9;", [[5, 2]]),
        ("a = [1 2]; a(1) = 5; x = a'; a(2) = 9;", [[5], [2]]),
        ("s.a = [1 2]; s.a(1) = 5; t = s; s.a(2) = 9; x = t.a;", [[5, 2]]),
        ("a = [1 2]; a(1) = 5; c = {a}; a(2) = 9; x = c{1};", [[5, 2]]),
        ("a = [1 2]; a(1) = 5; f = @(k) a(k); a(2) = 9; x = f(2);", [[2]]),
        ("x = []; for k = 1:2, a = [0 0]; a(k) = k; x = [x a]; end", [[1, 0, 0, 2]]),
        ("switch 'b', case 'a', x = 1; case {'b', 'c'}, x = 2; otherwise, x = 3; end", [[2]]),
        ("switch 7\n case 1\n x = 1;\n otherwise\n x = 3;\nend", [[3]]),
        ("try\n x = 1;\ncatch problem\n x = 2;\nend", [[1]]),
        ("clear all; clc\nformat long\nx = 1; disp(x), fprintf('%d\\n', x); x\nwarning off", [[1]]),
        ("s.a = 1; clear s; s.b = 2; x = isfield(s, 'a');", [[0]]),
        ("when = datestr(now); s.t(2).u = 1; s.z = 1 + 2i; s.a = 4; x = s.a;", [[4]]),
        ("s = struct('a', 1, 'b', 2); x = 0; for f = {'a', 'b'}, x = x + s.(f{1}); end", [[3]]),
        (
            "for k = 1:2, x{k} = sprintf('Bus %d', k); end; x{3} = ['B' num2str(3)];",
            [["Bus 1", "Bus 2", "B3"]],
        ),
        ("x = find(strcmp({'coal'; 'wind'}, 'wind'))", [[2]]),
        ("[r, c] = size(ones(2, 3)); [m, k] = max([3 9 NaN 9]); x = [r c m k]", [[2, 3, 9, 2]]),
        (
            "x = [min([4 2; 1 3]) max([4 2; 1 3], [], 2)' sum([]) mean([1 2])]",
            [[1, 2, 4, 3, 0, 1.5]],
        ),
        ("x = [mod(-1, 3) rem(-1, 3) mod(5, 0) mod(0.3, 0.1)]", [[2, -1, 5, 0]]),
        ("[a, b] = ismember([7 8 30], [30; 7; 7]); x = [a b]", [[1, 0, 1, 2, 0, 1]]),
        ("x = [unique([3 1 3]) setdiff(1:4, [2; 3]) intersect([5 6], 6)]", [[1, 3, 1, 4, 6]]),
        ("[s, k] = sort([2 9 2], 'descend'); x = [s k]", [[9, 2, 2, 2, 1, 3]]),
        ("x = sortrows([1 5; 2 7; 3 6], -2)", [[2, 7], [3, 6], [1, 5]]),
        ("x = [any([0 0; 0 1]) all([1 0; 1 1], 2)' nnz([0 2 3])]", [[0, 1, 0, 1, 2]]),
        (
            "[r, c] = find([0 1; 1 0]); x = [r' c' find([0 1 1], 1) find([1 1 0], 1, 'last')]",
            [[2, 1, 1, 2, 2, 2]],
        ),
        ("x = reshape(cumsum(1:4), [], 2)", [[1, 6], [3, 10]]),
        ("x = [linspace(0, 1, 3) Inf(1, 1) cosd(90)]", [[0, 0.5, 1, np.inf, 0]]),
        ("x = {'50% ]', 'it''s' \"b\"}", [["50% ]", "it's", "b"]]),
    ],
)
def test_value(text, expected):
    assert run(text).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("while true, end", "400,000 steps"),
        ("for i = 1:1e4, for j = 1:1e4, x = i; end, end", "steps"),
        ("x = f(1); function y = f(n), y = f(n); end", "nested more than 16"),
        ("for k = 1:3, x = k;", "no `end`"),
        ("break", "outside a loop"),
        ("system('date')", "system would run other code"),
        ("z = evalc('x = 2'); x = 1;", "evalc"),
        ("x = 1; adjust(x)", "adjust"),
        ("x = [1 2]; x(2) = rand; x(1) = 0;", "rand is not defined"),
        ("s.a = 1; s.(key) = 2; x = s.a;", "key is not defined"),
        ("x = 1; if rand > 0.5, x = 2; end", "rand"),
        ("try, x = rand; catch, x = 1; end", "rand"),
        ("x = 1; assert(x > 1, 'too small')", "too small"),
        ("z = 1; clear z; x = z;", "z is not defined"),
        ("x = eval('1')", "eval"),
        ("x = {1}; x = {x x}", "only text and numbers"),
        ("x = 3i", "complex"),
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
