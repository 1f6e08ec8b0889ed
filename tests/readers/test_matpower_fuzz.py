"""Damaged files give a case or an InputError, and nothing else."""

import io
import random
import re
import warnings

import numpy as np
import pytest
from matpower_text import TRIANGLE, load_text
from pypower.case9 import case9
from scipy.io import savemat

from acopf_lib.base.errors import InputError, InputWarning

STATEMENTS = """define_constants; [a, b] = idx_cost;
k = find(isinf(mpc.gen(:, QMAX)) | mpc.gen(:, PMAX) > 150);
if ~isempty(k) && size(mpc.bus, 1) == 3, mpc.gen(k, PMIN) = max(0, -2^2); else k = []; end
mpc.bus(:, [PD QD]) = mpc.bus(1:end, 3:4) .* [1 sqrt(2)] / sum(ones(1, 2))';
mpc.dcline = [30 12 1 zeros(1, 6) -50 60 repmat([-1 2], 1, 2) 1 0.02];
mpc.dclinecost(1, :) = [2 0 0 2 7 0]; mpc.genfuel = {'a', "b"}; k(1) = [];
"""
WORDS = [
    *"[]{}():;,'=.-*/^~&\n%",
    *["NaN", "Inf", "-Inf", "0", "-1", "0.5", "1e308", "1e-320", "1e9", "[]", "{}", "'a'", "end"],
    *["mpc", "mpc.bus", "mpc.bus_name", "true", "(1:3)", "zeros(0,3)", "{mpc}", "{[1 2]}", "k"],
]
OPERANDS = [*WORDS[WORDS.index("NaN") :], "1", "2", "3", "[1; 2]", "mpc.gen", "zeros(3,0)", "''"]
FIELDS = "bus gen branch gencost dcline baseMVA version bus_name genfuel storage branch_g"
FORMS = [
    *(f"({{}} {symbol} {{}})" for symbol in ["+", "*", "/", "^", ".^", ">", "&", "||", ":"]),
    *(f"{name}({{}})" for name in ["k", "sqrt", "round", "isinf", "find", "sum", "size", "ones"]),
    *(f"{name}({{}}, {{}})" for name in ["mpc.bus", "mpc.bus_name", "max", "size", "repmat"]),
    *(
        f"{name}({{}})"
        for name in [
            "sort",
            "unique",
            "max",
            "mean",
            "any",
            "cumsum",
            "diff",
            "sortrows",
            "cell",
            "norm",
        ]
    ),
    *(
        f"{name}({{}})"
        for name in ["fliplr", "num2str", "fieldnames", "loadcase", "isload", "load", "eye"]
    ),
    *(
        f"{name}({{}}, {{}})"
        for name in ["ismember", "setdiff", "mod", "find", "sum", "strcmp", "reshape"]
    ),
    *(
        f"{name}({{}}, {{}})"
        for name in ["sprintf", "struct", "rmfield", "round", "isequal", "scale_load"]
    ),
    *["linspace({}, {}, {})", "max({}, {}, {})", "mpc.bus_name{{{}}}", "mpc.({})", "(@(a) {})"],
    *["[{} {}]", "[{}; {}]", "{{{}, {}}}", "({}:{}:{})", "({})'", "(~{})", "(-{})"],
]


def damaged_text(rng):
    words = re.findall(r"[\w.]+|.|\n", TRIANGLE + STATEMENTS)
    values = [place for place, word in enumerate(words) if word[0].isalnum()]
    for _ in range(rng.randint(1, 3)):
        place = rng.choice(values) if rng.random() < 0.7 else rng.randrange(len(words))
        words[place] = rng.choice([rng.choice(WORDS), rng.choice(WORDS), rng.choice(words), ""])
    return "".join(words).encode()


def damaged_mat(rng):
    file = io.BytesIO()
    names = {"bus_name": np.array(list("abcdefghi"), object), "gentype": ["ST", "CT", "WT"]}
    savemat(file, {"mpc": names | case9()}, do_compression=rng.random() < 0.1)
    data = bytearray(file.getvalue())
    for _ in range(rng.randint(1, 4)):
        place = rng.randrange(rng.choice([1200, len(data)])) % len(data)
        data[place] = rng.choice([0, 255, rng.randrange(20), rng.randrange(256)])
    return bytes(data if rng.random() < 0.9 else data[: rng.randrange(len(data))])


def odd_statement(rng):
    """A well-formed statement whose operands have any type and shape."""

    def operand(depth):
        if not depth or rng.random() < 0.3:
            return rng.choice(OPERANDS)
        return rng.choice(FORMS).format(*(operand(depth - 1) for _ in range(3)))

    target = rng.choice(["k", *(f"mpc.{field}" for field in FIELDS.split())])
    target += rng.choice(["", "", "({})", "({}, {})", "(:, {})", "({}, :)", "(:)", ".a", "{{{}}}"])
    return f"{TRIANGLE}k = [1 2]; {target.format(operand(1), operand(1))} = {operand(2)};".encode()


def is_read(folder, data):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", InputWarning)
        try:
            load_text(folder, data)
        except InputError as error:
            assert str(error).startswith(str(folder))
            return False
    return True


@pytest.mark.parametrize("damaged", [damaged_text, odd_statement, damaged_mat])
def test_damage_raises_only_input_errors(tmp_path, damaged):
    outcomes = {is_read(tmp_path, damaged(random.Random(seed))) for seed in range(200)}
    assert outcomes == {True, False}


def test_a_file_cut_inside_a_table_is_refused(tmp_path):
    for table in re.finditer(r"[\[{][^\]}]*", TRIANGLE):
        for end in range(table.start() + 1, table.end(), 5):
            assert not is_read(tmp_path, TRIANGLE[:end])
