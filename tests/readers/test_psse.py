"""A RAW file is the same grid as its MATPOWER case, whose star equivalent is worked out here."""

import itertools
import re
import warnings

import powerio
import pytest

import acopf_lib as acopf

# Of the sections that follow the transformers, these have no records.
EMPTY = "AREA,TWO-TERMINAL DC,VSC DC LINE,IMPEDANCE CORRECTION,MULTI-TERMINAL DC,MULTI-SECTION LINE"
EMPTY += ",ZONE,INTER-AREA TRANSFER,OWNER,FACTS DEVICE"
RAW = """0, 100.0, 33, 0, 0, 50.0 / a town behind a three-winding transformer
Bahnhof Süd

1,'NORTH',220.0,3,1,1,1,1.02,0.0,1.05,0.95,1.1,0.9
2,'SOUTH',220.0,1,1,1,1,1.0,0.0,1.05,0.95,1.1,0.9
3,'TOWN',110.0,1,1,1,1,1.0,0.0,1.08,0.92,1.1,0.9
4,'MILL',20.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
5,'PLANT',15.0,2,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA
3,'1',1,1,1,80.0,25.0,0,0,0,0,1,1,0
4,'1',1,1,1,20.0,8.0,0,0,0,0,1,1,0
4,'2',0,1,1,99.0,8.0,0,0,0,0,1,1,0
0 / END OF LOAD DATA
2,'1',1,0.5,10.0
0 / END OF FIXED SHUNT DATA
1,'1',50,0,99,-99,1.02,0,100,0,1,0,0,1,1,100,200,0,1,1
5,'1',50,0,40,-40,1.0,0,100,0,1,0,0,1,1,100,60,10,1,1
0 / END OF GENERATOR DATA
1,2,'1',0.01,0.1,0.05,150,160,170,0.001,0.02,0,0,1,1,0,1,1
1,2,'2',0.01,0.1,0,150,160,170,0,0,0,0,0,1,0,1,1
0 / END OF BRANCH DATA
5,2,0,'1',2,2,1,0.001,-0.01,2,'STEP UP',1,1,1
0.004,0.12,80.0
15.3,0,0,80,80,80,1,2,16.5,13.5,1.05,0.95,33,0,0,0,0
220.0,0
2,3,4,'1',1,2,1,0.002,-0.02,2,'THREE',1,1,1
0.003,0.08,100,0.002,0.03,50,0.005,0.16,100,1.0,0.0
1.02,0,0,150,150,150,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0.99,0,0,120,120,120,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
1.0,0,30,40,40,40,0,0,1.1,0.9,1.1,0.9,33,0,0,0,0
0 / END OF TRANSFORMER DATA
{}3,1,0,1,1.05,0.95,0,100,'',15.0,3,10.0
0 / END OF SWITCHED SHUNT DATA
Q
""".format("".join(f"0 / END OF {name} DATA\n" for name in EMPTY.split(",")))
MATPOWER = """function mpc = town
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0.1 2 1 1 0 220 1 1.05 0.95
2 1 0 0 0.5+0.2 10-2 1 1 0 220 1 1.05 0.95
3 1 80 25 0 15 1 1 0 110 1 1.08 0.92
4 1 20 8 0 0 1 1 0 20 1 1.1 0.9
5 2 0 0 0.1 -1 1 1 0 15 1 1.1 0.9
6 1 0 0 0 0 1 1 0 1 1 1.5 0.5];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 5 0 0 40 -40 1 100 1 60 10];
mpc.branch = [
1 2 0.01 0.1 0.05 150 0 0 0 0 1
5 2 0.004/0.8 0.12/0.8 0 80 0 0 15.3/15 0 1
2 6 (0.003+0.005-0.004)/2 (0.08+0.16-0.06)/2 0 150 0 0 1.02 0 1
3 6 (0.003+0.004-0.005)/2 (0.08+0.06-0.16)/2 0 120 0 0 0.99 0 1
4 6 (0.004+0.005-0.003)/2 (0.06+0.16-0.08)/2 0 40 0 0 1 30 1];
"""


def in_version(name):
    return powerio.emit(powerio.parse(labelled(RAW).encode(), format="psse"), name).text


def labelled(text):
    names = re.findall(r"END OF (.*) DATA", text)
    for ended, begun in itertools.pairwise(names):
        text = text.replace(f"END OF {ended} DATA\n", f"END OF {ended} DATA, BEGIN {begun} DATA\n")
    return text


@pytest.fixture
def read(tmp_path):
    def case_and_warnings(text, name="town.raw", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        with warnings.catch_warnings(record=True, action="always") as said:
            return acopf.load_case(tmp_path / name), "\n".join(str(w.message) for w in said)

    return case_and_warnings


def losses(case):
    result = acopf.bound(case, objective="losses", primal=True)
    assert result.lower_bound <= result.upper_bound + 1e-6
    return result.upper_bound


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        (RAW, "town.raw", "utf-8"),
        (labelled(RAW).replace("\n", "\r\n"), "TOWN.RAW", "cp1252"),
        (re.sub(r"0 / END.*", "0", RAW), "town.txt", "utf-16"),
        (in_version("psse34"), "town.raw", "utf-8"),
        (re.sub(r"0 / END.*", "0", in_version("psse35")), "town.raw", "utf-8-sig"),
    ],
    ids=["33", "labelled", "no comments", "34", "35 with no comments"],
)
def test_the_losses_are_those_of_the_same_grid_as_a_matpower_case(read, text, name, encoding):
    case, said = read(text, name, encoding)
    assert losses(case) == pytest.approx(losses(read(MATPOWER, "town.m")[0]), rel=1e-6)
    assert "the tap between buses 5 and 2 and the switched shunt at bus 3 can move" in said
    assert case.branches.id.tolist() == [1, 3, 4, 5, 6] and "\n" not in said


def test_a_winding_may_be_off_and_an_impedance_may_follow_the_tap(read):
    assert read(RAW.replace("'THREE',1,", "'THREE',3,"))[0].branches.id.tolist() == [1, 3, 4, 5]
    table = RAW.replace("33,0,0,0,0\n220", "33,1,0,0,0\n220")
    table = table.replace("0 / END OF IMP", "1,0.9,1.2,1.0,1.0,1.1,0.8\n0 / END OF IMP")
    assert read(table)[0].branches.x[1] == pytest.approx(0.96 * 0.12 / 0.8)


def test_what_is_not_modelled_is_named(read):
    text = RAW.replace("0 / END OF FACTS", "'F1',3,0,1,0,0,1.0,50,0,0.9,1.1\n0 / END OF FACTS")
    text = text.replace("80.0,25.0,0,0,0,0", "70.0,25.0,10,0,0,0").replace(
        "100,0,1,0,0,1,1,100,60", "100,0,1,0,0.1,1,1,100,60"
    )
    case, said = read(text)
    assert case.buses.load_mw[2] == 80
    for named in (
        "FACTS",
        "vary with the voltage are taken at 1 p.u., at bus 3",
        "step-up .* bus 5",
    ):
        assert re.search(named, said)


def test_the_cost_leads_to_the_losses_and_the_stored_point_can_be_checked(read):
    with pytest.raises(acopf.InputError, match="--objective losses"):
        acopf.bound(case := read(RAW)[0])
    checked = acopf.check(case, objective="losses")
    assert checked.feasible and checked.cost > checked.lower_bound


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RAW[: RAW.index("1,2,'2'")], "cut short in its branch data"),
        (RAW[: RAW.index("0.004,0.12")], "cut short in its transformer data"),
        (RAW[: RAW.index("0 / END OF AREA")], "cut short in its area data"),
        (RAW.replace("0.01,0.1,0.05", "0.01,abc,0.05"), 'damaged RAW file: .*"abc"'),
        (RAW.replace("4,'1',1,1,1,20", "9,'1',1,1,1,20"), "damaged RAW file: .* unknown bus 9"),
        (RAW.replace(", 33,", ", 30,"), "has version 30; versions 32 to 35"),
        (RAW.replace(", 33, 0, 0, 50.0", ""), "states no version"),
        (RAW.replace("0, 100.0", "1, 100.0"), "changes to another case"),
        ("", "not a PSS/E RAW file"),
    ],
    ids=range(9),
)
def test_a_damaged_file_gets_one_clear_error(read, text, message):
    with pytest.raises(acopf.InputError, match=rf"town\.raw: .*{message}"):
        read(text)
