"""A profile gives the same loads however it was saved, or one message with its row."""

import datetime
import io
import random
import re
import warnings
import zipfile
from contextlib import nullcontext

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from acopf_lib.base.errors import InputError, InputWarning
from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Branches, Buses, Generators
from acopf_lib.readers import workbook as xlsx
from acopf_lib.readers.profiles import loads as profiles
from acopf_lib.readers.profiles import sheets
from acopf_lib.readers.profiles.loads import read_profile

pytestmark = pytest.mark.filterwarnings("error")

MW, MVAR = np.array([10, 20, 30]), np.array([1, 2, 3])
FACTORS = [0.95, 1.025, 0.8]
CASE = Case(
    name="three",
    base_mva=100,
    buses=Buses(id=[7, 2, 30], vmin=0.9, vmax=1.1, load_mw=MW, load_mvar=MVAR),
    branches=Branches(id=[1, 2], from_bus=0, to_bus=[1, 2], r=0, x=0.1),
    generators=Generators(id=[1], bus=0, pmin_mw=0, pmax_mw=99, qmin_mvar=-9, qmax_mvar=9),
)
SYSTEM_WIDE = [
    "period,factor\n0,0.95\n1,1.025\n2,0.8\n",
    "Period;FACTOR\r\n1;0,95\r\n2;1,025\r\n3;0,8",
    "sep=|\nperiod|factor\n2|0.8\n0|0.95\n1|1.025\n",
    "factor\tperiod\n95%\t0\n102,5 %\t1\n80%\t2\n",
    "period,Factor (%)\n0,95\n1,102.5\n2,80\n",
    "period,factor\n-,%\n0,95\n1,102.5\n2,80\n",
    "Lastgang für März, Süd\nPeriod:;1\n\n;period;;factor;\n;0;;0,95;\n;;;;\n;1;;1,025\n;2;;0,8\n",
    '"period","factor"\n"0","0,95"\n"1","1,025"\n"2","0,8"\n',
    ",period,factor,note\n0,0.0,.95,night\n# peak\n1,1.0,1025e-3,\n2,2.0,+0.8,x\n",
    "Hours,3\nArea,north\nperiod,factor\n0,0.95\n1,1.025\n2,0.8\n",
    "hour  factor\n7   0.95\n8   1.025\n9   0.8\n",
    "date,hour,factor\n2024-02-01,1,0.8\n2024-01-31,23,0.95\n2024-01-31,24,1.025\n",
    "date,time,factor\n31.01.2024,23:00,0.95\n01.02.2024,00:00,1.025\n01.02.2024,01:00,0.8\n",
]
LONG = "period,bus,pd_mw,qd_mvar\n0,7,1234.5,-3\n1,30,5,0.25\n1,7,1100,2\n"
WIDE = [
    "period,30,7\n1,1234.5,-2\n2,2000,0.125\n",
    "period;Bus 30;bus_7 (MW)\n1;1.234,5;−2\n2;2.000;0,125\n",
    'period,30.0,7\n1,"1,234.5",(2)\n2,"2,000",0.125 MW\n',
    "period\t30\t7\n\tMW\tMW\n1\t1\xa0234,5\t2-\n2\t2'000\t0,125\n",
]
STAMPS = [
    "2024-01-31 23:00|2024-02-01 00:00|2024-02-01 01:00",
    "2024-01-31T23:00:00.000Z|2024-01-31T24:00:00Z|2024-02-01T02:00:00+01:00",
    "2024-03-31 01:00+01:00|2024-03-31 03:00+02:00|2024-03-31 04:00+0200",
    "2024-10-27 02:00 CEST|2024-10-27 02:00 CET|2024-10-27 03:00 CET",
    "01/02/2024 23:00|02/02/2024 00:00|02/02/2024 01:00",
    "2/1/24 11:00 PM|2/2/24 12:00 AM|2/2/24 1 a.m.",
    "31-Jan-2024 23:00|Feb 1, 2024 0:00|Thursday, 1st February 2024 01:00",
    "31.1.2024 23.00|1.2.2024 0.00|1.2.2024 1.00",
    "202401312300|20240201T000000|20240201 01:00",
    "45322.95833|45323|45323.04167",
    "1706742000|1706745600|1706749200",
    "22:00|23:00|24:00",
    "9h00|10h00|11h00",
]


@pytest.fixture
def read(tmp_path):
    def read(content, case=CASE):
        path = tmp_path / "loads.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profile(path, case)

    return read


def workbook(*tabs, edit=lambda xml: xml):
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for rows in tabs:
        tab = book.create_sheet()
        for row in rows:
            tab.append(row)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)))
    return edited.getvalue()


def timed(stamps, order=(0, 1, 2)):
    return "time;factor\n" + "".join(f"{stamps.split('|')[k]};{FACTORS[k]}\n" for k in order)


def assert_scaled(loads):
    assert_allclose([loads.mw, loads.mvar], [np.outer(FACTORS, MW), np.outer(FACTORS, MVAR)])


@pytest.mark.parametrize("text", SYSTEM_WIDE)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_factor_scales_both_loads(read, text, encoding):
    extra = re.search(r"Period:|Hours,|,note", text)
    with pytest.warns(InputWarning, match="above the header|'note'") if extra else nullcontext():
        assert_scaled(read(text.encode(encoding)))


def test_p_factor_leaves_reactive_loads(read):
    loads = read("period,p_factor\n0,2\n")
    assert_allclose([loads.mw[0], loads.mvar[0]], [2 * MW, MVAR])


def test_a_bus_that_is_not_named_keeps_its_load(read):
    loads = read(LONG)
    assert_allclose(loads.mw, [[1234.5, 20, 30], [1100, 20, 5]])
    assert_allclose(loads.mvar, [[-3, 2, 3], [2, 2, 0.25]])


@pytest.mark.parametrize("text", WIDE)
def test_one_column_for_each_bus(read, text):
    loads = read(text)
    assert_allclose(loads.mw, [[-2, 20, 1234.5], [0.125, 20, 2000]])
    assert_allclose(loads.mvar, [MVAR, MVAR])


@pytest.mark.parametrize("stamps", STAMPS)
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_time_stamps_order_the_rows(read, stamps, order):
    assert_scaled(read(timed(stamps, order)))


def test_times_of_day_run_through_midnight(read):
    assert_scaled(read(timed("23:00|0:00|1:00")))
    hours = "".join(f"{h % 24}:00,{h / 24}\n" for h in range(1, 25))
    assert_allclose(read("time,factor\n" + hours).mw[:, 0], np.arange(1, 25) / 2.4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed("0:00|0:15|0:30"), "0.25 h apart"),
        (timed("2024-03-30 0:00+01|2024-03-31 0:00+01|2024-04-01 0:00+02"), "24 h apart"),
        (SYSTEM_WIDE[0] + "Total,2.775\n", "row 5 is taken for a note"),
        (SYSTEM_WIDE[0] + "\nSource: meter 4\n", "row 6 is taken for a note"),
        ("period,factor,celsius\n0,0.95,3\n1,1.025,4\n2,0.8,5\n", "'celsius' is not used"),
    ],
)
def test_what_is_left_out_or_unexpected_is_said(read, text, message):
    with pytest.warns(InputWarning, match=message):
        assert_scaled(read(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,factor\n0,1\n\n2,1\n", "row 4: there is a gap between '0' and '2'"),
        ("period,factor\n0,1\n1,1\n1,2\n", "row 4: its period came before, in row 3"),
        ("period,factor\n2,1\n3,1\n", "row 2: periods start from 0 or 1"),
        ("period,factor\n0,1\n0.5,1\n", "row 3: '0.5' is not a whole"),
        ("period,factor\n0,0,95\n", "row 2: '95' is under no title"),
        ("period,factor\n0,-1\n", "row 2: .* from 0 up"),
        ("period,factor\n0,1\n1\n", "row 3: .* empty"),
        ("period,factor\nhour 0,1\nhour 1,n/a\n", "row 3: .*'n/a'"),
        ("period,factor\n0,1\n#REF!,1\n", "row 3: '#REF!'"),
        ('period,factor,note\n0,1,"a\n1,2,b\n', "row 2: .* not closed"),
        ("period,factor,p_factor\n0,1,1\n", "row 1: 'factor' with 'p_factor' is no form"),
        ("period,bus,pd_mw,qd_kvar\n0,7,1,1\n", "row 1: column 'qd_kvar' is not understood"),
        ("period,7\n-,%\n0,1\n", "row 2: '7' cannot be in %"),
        ("period,7\n,kW\n0,1\n", "row 2"),
        (LONG + "1,8,1,1\n", "row 5: bus 8 is not in three"),
        (LONG + "1,7,1,1\n", "row 5: its period and bus came before, in row 4"),
        (LONG + "1,2,nan,1\n", "row 5: under 'pd_mw', 'nan' is not a number"),
        ("period,7,8\n0,1,1\n", "row 1: bus 8 is not in three"),
        ("period,7,bus 7\n0,1,1\n", "row 1: bus 7 has two columns"),
        ("period;7\n0;987\n1;1.234\n", "row 3: .* may mean 1.234 or 1234; write 1.2340 or 1234"),
        ('period,7\n0,"1,234"\n', "row 2: .* may mean 1.234 or 1234"),
        (timed("2024-03-31 01:00|2024-03-31 03:00|2024-03-31 04:00"), "row 3: .* UTC offsets"),
        (timed("2024-10-27 02:00|2024-10-27 02:00|2024-10-27 03:00"), "row 3: .* UTC offsets"),
        (timed("2024-01-01 01:00Z|2024-01-01 02:00|2024-01-01 03:00"), "row 3: .* zone"),
        (timed("13/01/2024|01/14/2024|15/01/2024"), "row 3: .* another order"),
        ("time,factor\n01/02/2024,1\n02/01/2024,2\n", "row 2: .* day or its month first"),
        ("period,factor\n", "row 1: there are no periods"),
        ("0,1\n1,2\n", "no header"),
    ],
)
def test_a_fault_is_refused_by_row(read, text, message):
    with pytest.raises(InputError, match=rf"loads\.csv[,:] {message}"):
        read(text)


def test_a_wide_file_of_many_buses(read):
    ids = np.arange(100_000, 120_000)
    case = CASE.replace(buses=Buses(id=ids, vmin=0.9, vmax=1.1))
    line = ",".join(map(str, ids))
    assert_allclose(read(f"period,{line}\n0,{line}\n", case).mw, [ids])


def test_fused_buses_lose_no_load(read):
    case = CASE.replace(fused=((8, 7),))
    assert_allclose(read("period,8,7\n0,1,2\n", case).mw, [[3, 20, 30]])
    assert_allclose(read("period,8\n0,1\n", case.with_loads([0, 20, 30])).mw, [[1, 20, 30]])
    for bus in (7, 8):
        with pytest.raises(InputError, match="row 2: closed switches join buses 7, 8"):
            read(f"period,{bus}\n0,1\n", case)


@pytest.mark.parametrize(
    "times",
    [
        [0, 1, 2],
        [datetime.datetime(2024, 1, 31, 22) + datetime.timedelta(hours=h) for h in range(3)],
        [datetime.time(22), datetime.time(23), datetime.timedelta(days=1)],
    ],
)
def test_a_workbook_with_notes_and_a_title(read, times):
    rows = [["Loads"], [], [None, "Time", "Factor"]]
    rows += [[None, time, factor] for time, factor in zip(times, FACTORS, strict=True)]
    assert_scaled(read(workbook([["Read me"]], rows)))


def test_formulas_give_their_saved_results(read):
    rows = [["period", "factor"], [0, 0.95], [1, 1.025], ["=1+1", "=4/5"]]

    def saving(period, factor):
        def edit(xml):
            for formula, result in [(b"1+1", period), (b"4/5", factor)]:
                for empty in (b"<v />", b"<v></v>", b"<v/>"):
                    xml = xml.replace(
                        formula + b"</f>" + empty, b"%b</f><v>%b</v>" % (formula, result)
                    )
            return xml

        return workbook(rows, edit=edit)

    assert_scaled(read(saving(b"2", b"0.8")))
    for content in (workbook(rows), saving(b"2", b"0")):
        with pytest.raises(InputError, match=r"row 4: the formula in .4 has no saved result"):
            read(content)


def test_two_profiles_in_a_workbook_are_refused(read):
    with pytest.raises(InputError, match="'Sheet1': sheet 'Sheet2' holds such a table too"):
        read(workbook(*[[["period", "factor"], [0, 1]]] * 2))


def test_data_frames():
    hours = pd.date_range("2024-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin")
    frame = pd.DataFrame({"factor": FACTORS})
    for source in (frame, frame.factor, frame.set_axis(hours), frame.assign(time=hours)[::-1]):
        assert_scaled(read_profile(source, CASE))
    assert_allclose(read_profile(pd.DataFrame({30: [1.5], 7: [2]}), CASE).mw, [[2, 20, 1.5]])
    long = pd.read_csv(io.StringIO(LONG)).set_index(["period", "bus"])
    assert_allclose(read_profile(long, CASE).mw, [[1234.5, 20, 30], [1100, 20, 5]])
    with pytest.raises(InputError, match=r"DataFrame, row 1: .* empty"):
        read_profile(pd.DataFrame({"factor": [1, np.nan]}), CASE)


@pytest.mark.parametrize(
    ("module", "limit"),
    [
        (sheets, "MAX_FILE_BYTES"),
        (xlsx, "MAX_UNPACKED_BYTES"),
        (sheets, "MAX_CELLS"),
        (profiles, "MAX_PERIODS"),
        (profiles, "MAX_LOADS"),
    ],
)
def test_limits_on_size(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="over the limit"):
        read(workbook([["period", "factor"], *enumerate(FACTORS)]))


def without_dimension(xml):
    return re.sub(rb"<dimension [^>]*>", b"", xml)


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "saved", [as_csv, workbook, lambda rows: workbook(rows, edit=without_dimension)]
)
def test_the_rows_of_a_wide_profile_are_counted_before_they_are_read(read, monkeypatch, saved):
    monkeypatch.setattr(profiles, "MAX_PERIODS", 3)
    monkeypatch.setattr("acopf_lib.readers.profiles.tables.MAX_PERIODS", 3)
    rows = [["Loads", "north"], ["period", 7, 2], [0, 10, 20], ["# peak"], [], [1, 3, 4], [2, 5, 6]]
    assert_allclose(read(saved(rows)).mw, [[10, 20, 30], [3, 4, 30], [5, 6, 30]])
    long = [["period", "bus", "pd_mw"], *([t, bus, 10] for t in range(3) for bus in (7, 2))]
    assert len(read(saved(long)).mw) == 3
    monkeypatch.setattr(profiles.TableKind, "_data_rows", None)
    with pytest.raises(InputError, match="row 8: this is over the limit of 3 periods"):
        read(saved([*rows, [3, 7, 8]]))
    with pytest.raises(InputError, match="row 3: this is over the limit of 3 periods"):
        read_profile(pd.DataFrame({7: [1, 2, 3, 4]}), CASE)


def test_comments_and_repeated_headers_are_no_periods(read, monkeypatch):
    monkeypatch.setattr(profiles, "MAX_PERIODS", 2)
    with pytest.warns(InputWarning, match="row 3: left out as a comment"):
        assert_allclose(read("period,7\n0,10\n#1,9\n,\nperiod, 7\n1,20\n").mw[:, 0], [10, 20])


def test_what_is_no_file_is_refused(tmp_path):
    for source in (tmp_path, tmp_path / "absent.csv", [1, 2]):
        with pytest.raises(InputError):
            read_profile(source, CASE)


PIECES = [*'",;\t\n\r .-:%()#/Te0٣²\0', "9" * 30, "1e308", "-1e308", "nan", "time", "bus", "sep="]


def mutated(content, rng):
    for _ in range(rng.randint(1, 3)):
        at, source = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(PIECES).encode(), content[source:][:20], b""])
        content = content[:at] + piece + content[at + rng.choice([0, 0, 1, 4]) :]
    return content


def damaged_file(rng, workbooks=0.05):
    if rng.random() > workbooks:
        return mutated(rng.choice([*SYSTEM_WIDE, *WIDE, LONG, *map(timed, STAMPS)]).encode(), rng)
    rows = [["time", 7], [datetime.datetime(2024, 1, 1), 1.5], [datetime.datetime(2024, 1, 2), 2]]
    if rng.random() < 0.3:
        return mutated(workbook(rows), rng)
    return workbook(rows, edit=lambda xml: mutated(xml, rng) if b"<row" in xml else xml)


def test_damaged_files_give_loads_or_an_input_error(read):
    warnings.simplefilter("ignore", InputWarning)
    rng, refused = random.Random(0), 0
    for _ in range(300):
        try:
            assert read(damaged_file(rng)).mw.shape[1] == 3
        except InputError as error:
            assert "loads.csv" in str(error)
            refused += 1
    assert 150 < refused < 290
