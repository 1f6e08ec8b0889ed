"""Case files that begin from a stock case or from other files, and that change it in loops."""

import numpy as np
import pytest
from matpower_text import TRIANGLE, content, load_text
from pypower.api import case9
from scipy.io import savemat

from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.readers.load import load_case
from acopf_lib.readers.stock import stock_path


def derived(folder, statements):
    path = folder / "derived.m"
    path.write_text(f"function mpc = derived\n{statements}\n")
    return load_case(path)


@pytest.mark.parametrize(
    "start",
    [
        "loadcase('case9')",
        'loadcase("case9.m")',
        "case9",
        "case9()",
        "loadcase(case9)",
        "feval('case9')",
    ],
)
def test_from_a_stock_case(tmp_path, start):
    case = derived(tmp_path, f"mpc = {start};\nmpc.bus(5, 3) = 110;")
    assert case.buses.load_mw.tolist() == [0, 0, 0, 0, 110, 0, 100, 0, 125]
    assert case.origin.files == (tmp_path / "derived.m", stock_path("case9"))


@pytest.mark.parametrize(
    "start",
    [
        "mpc = triangle;",
        "mpc = loadcase('triangle');",
        "mpc = loadcase(fullfile(fileparts(mfilename('fullpath')), 'triangle.m'));",
        "mpc = loadcase('more\\link.m');",
        "addpath more\nmpc = link;",
        "steps",
    ],
)
def test_from_a_file_beside_it(tmp_path, start):
    base = load_text(tmp_path, TRIANGLE)
    (tmp_path / "steps.m").write_text("mpc = triangle;")
    (tmp_path / "more").mkdir()
    (tmp_path / "more/link.m").write_text("function s = link\ns = loadcase('../triangle');")
    case = derived(tmp_path, start)
    assert content(case) == content(base)
    assert tmp_path / "triangle.m" in case.origin.files


def test_a_file_beside_it_wins_over_a_stock_case(tmp_path):
    (tmp_path / "case9.m").write_text(TRIANGLE)
    assert len(derived(tmp_path, "mpc = case9;").buses) == 3


@pytest.mark.parametrize(
    "start", ["mpc = loadcase('base');", "load base.mat", "s = load('base'); mpc = s.mpc;"]
)
def test_from_data_files(tmp_path, start):
    savemat(tmp_path / "base.mat", {"mpc": case9()})
    (tmp_path / "loads.csv").write_text("5,1.5\n7,2.5\n")
    case = derived(tmp_path, f"{start}\nd = csvread('loads.csv'); mpc.bus(d(:, 1), 3) = d(:, 2);")
    assert case.buses.load_mw[4:].tolist() == [1.5, 0, 2.5, 0, 125]
    assert [path.name for path in case.origin.files] == ["derived.m", "base.mat", "loads.csv"]


def test_loadcase_converts_version_1(tmp_path):
    (tmp_path / "old.m").write_text(TRIANGLE.replace("mpc.version = '2';", ""))
    with pytest.warns(InputWarning, match="old: .*version 1"):
        case = derived(tmp_path, "mpc = loadcase('old'); mpc.branch(2, 13) = 9;")
    assert case.branches.angle_max_deg.tolist() == [np.inf, 9, np.inf]


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("mpc = derived;", "derived.m → derived.m"),
        ("mpc = loadcase('back');", "derived.m → back.m → derived.m"),
        ("mpc = f0;", "nested more than 16"),
        ("mpc = loadcase('case99');", "line 2: 'case99' is neither a file"),
        ("mpc = broken;", "line 2: broken.m: line 3: index 9 is beyond"),
        ("while 1, mpc = case9; end", "steps"),
    ],
)
def test_refusals(tmp_path, start, message):
    (tmp_path / "back.m").write_text("function mpc = back\nmpc = derived;")
    (tmp_path / "broken.m").write_text("function mpc = broken\nx = 1;\nmpc = x(9);")
    for k in range(20):
        (tmp_path / f"f{k}.m").write_text(f"function mpc = f{k}\nmpc = f{k + 1};")
    with pytest.raises(InputError, match=message):
        derived(tmp_path, start)


def test_a_script_whose_last_case_is_unknown_is_not_read_as_its_first(tmp_path):
    with pytest.raises(InputError, match="ext2int"):
        load_text(tmp_path, "a = loadcase('case9'); b = ext2int(a);")


def test_a_loop_over_a_large_grid(tmp_path):
    base = load_case("case9241pegase")
    loop = "for k = 1:size(mpc.bus, 1)\n mpc.bus(k, PD:QD) = 1.1 * mpc.bus(k, [PD QD]);\nend"
    simple = "for k = 1:9241, if mpc.bus(k, 3) ~= 0, mpc.bus(k, 3) = 1.1 * mpc.bus(k, 3); end, end"
    for change in simple, "mpc = scale_load(1.1, mpc);":
        case = derived(tmp_path, f"define_constants; mpc = case9241pegase;\n{change}")
        assert np.array_equal(case.buses.load_mw, 1.1 * base.buses.load_mw)
    case = derived(tmp_path, f"define_constants; mpc = case2383wp;\n{loop}")
    assert np.array_equal(case.buses.load_mvar, 1.1 * load_case("case2383wp").buses.load_mvar)
