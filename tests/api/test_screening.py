"""Outage screening: its rows, its ranking, and the work that it keeps."""

import numpy as np
import pandas as pd
import pytest

import acopf_lib as acopf
from acopf_lib.api import scenarios
from acopf_lib.api.screen import screen

CASE = acopf.load_case("pglib_opf_case30_as")
QUICK = {"rounds": 0, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def base():
    return acopf.bound(CASE)


@pytest.fixture
def ran(monkeypatch):
    """The outages that are computed."""
    branches, outage = [], scenarios._alone
    monkeypatch.setattr(
        scenarios, "_alone", lambda one, job: branches.append(one.branch) or outage(one, job)
    )
    return branches


def test_rows_are_ranked_and_say_why(tmp_path):
    table = screen(CASE, "6, 5,34,36", out=tmp_path / "n1.csv", workers=1, progress=False)
    assert table["rank"].tolist() == [1, 2, 3, 4]
    rows = table.set_index("branch")
    assert list(table.status) == ["infeasible"] * 2 + ["bounded"] * 2
    assert rows.reason[34].startswith("islanding") and rows.shed_mw[34] == pytest.approx(3.5)
    assert rows.reason[36].startswith(("overload", "voltage")) and rows.reason[6] == ""
    assert table.lower_bound.dropna().is_monotonic_decreasing
    assert (rows.from_bus[6], rows.to_bus[6]) == (2, 6)
    assert rows.lower_bound[6] == pytest.approx(acopf.bound(CASE, outage=6).lower_bound)
    written = pd.read_csv(tmp_path / "n1.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(written.fillna({"reason": ""}), table, check_exact=True)


def test_an_island_that_can_live_alone_is_noted():
    row = screen("case14", 14, **QUICK).iloc[0]
    assert row.status == "bounded" and row.reason.startswith("islanding: bus 8 cut off")


def test_an_overload_is_not_called_an_islanding():
    row = screen("pglib_opf_case14_ieee", 1, workers=1, progress=False).iloc[0]
    assert row.status == "infeasible" and row.reason.startswith("overload: rating of branch row 2")


def test_the_first_pass_solves_nothing(base, monkeypatch):
    monkeypatch.setattr("acopf_lib.solve.certify.engine_named", None)
    table = screen(CASE, [6, 34], warm=base, **QUICK)
    assert list(table.status) == ["infeasible", "bounded"]
    assert 0.9 * base.lower_bound < table.lower_bound[1] < 1.01 * base.lower_bound


def test_a_stopped_job_resumes(base, ran, tmp_path):
    def interrupt(message):
        if message.startswith("2 of"):
            raise KeyboardInterrupt

    job = {"out": tmp_path / "n1.csv", "warm": base, **QUICK}
    stopped = screen(CASE, [1, 2, 3, 4], **job | {"progress": interrupt})
    assert stopped.attrs["stopped"] == "interrupted"
    assert list(stopped.reason[2:]) == ["not run: interrupted"] * 2
    journal = tmp_path / "n1.csv.journal"
    journal.write_bytes(journal.read_bytes()[:-9])  # a crash in the middle of the second row
    resumed = screen(CASE, [1, 2, 3, 4], **job)
    assert ran == [1, 2, 2, 3, 4] and resumed.attrs["stopped"] == "finished"
    assert list(screen(CASE, [3], **job).branch) == [3]
    pd.testing.assert_frame_equal(screen(CASE, [1, 2, 3, 4], **job), resumed)
    assert len(ran) == 5

    (tmp_path / "n1.csv").unlink()
    screen(CASE, [1], **job)
    assert len(ran) == 6


def test_rows_of_another_job_are_never_taken(base, ran, tmp_path):
    job = {"out": tmp_path / "n1.csv", "warm": base, **QUICK}
    other = CASE.with_scaled_loads(1.001)
    screen(CASE, 1, **job)
    screen(other, 1, **job)
    screen(CASE, 1, **job | {"relaxation": "jabr"})
    screen(CASE, 1, **job | {"rounds": 1})
    screen(CASE, 1, **job | {"warm": acopf.bound(other, warm=base, rounds=0)})
    assert len(ran) == 5
    screen(CASE.replace(name="renamed"), 1, **job)
    assert len(ran) == 5


def test_a_failure_spoils_one_row_and_is_tried_again(base, monkeypatch, tmp_path):
    job, outage = {"out": tmp_path / "n1.csv", "warm": base, **QUICK}, scenarios._alone
    with monkeypatch.context() as patch:
        patch.setattr(scenarios, "_alone", lambda k, job: outage(k, job) if k.branch > 1 else 1 / 0)
        table = screen(CASE, [1, 2], **job)
    assert list(table.status) == ["bounded", "unknown"] and "division by zero" in table.reason[1]
    assert list(screen(CASE, [1, 2], **job).status) == ["bounded"] * 2


def test_a_time_limit_leaves_no_weak_row_behind(ran, tmp_path):
    table = screen(CASE, [1], out=tmp_path / "n1.csv", time_limit=0, **QUICK)
    assert (table.attrs["stopped"], table.status[0], ran) == ("time limit", "unknown", [])
    assert screen(CASE, [1], out=tmp_path / "n1.csv", **QUICK).status[0] == "bounded"


@pytest.mark.parametrize("name", ["n1.csv", "n1.csv.journal"])
def test_an_unrelated_file_is_left_alone(base, tmp_path, name):
    (tmp_path / name).write_text("branch,owner\n1,me\n")
    with pytest.raises(acopf.InputError, match="holds something else"):
        screen(CASE, [1], out=tmp_path / "n1.csv", warm=base, **QUICK)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["branch,owner\n1,me\n"]


def test_a_table_that_a_spreadsheet_saved_still_resumes(base, ran, tmp_path):
    job = {"out": tmp_path / "n1.csv", "warm": base, **QUICK}
    table = screen(CASE, [1], **job)
    table.round(1).to_csv(job["out"], sep=";", decimal=",", encoding="utf-16", index=False)
    assert screen(CASE, [1], **job).lower_bound[0] == table.lower_bound[0] and ran == [1]


@pytest.mark.parametrize(
    ("outages", "message"),
    [("1,x", "not 'x'"), ([1, 99], "no branch row 99"), ([1.5], "not '1.5'"), ("", "no outages")],
)
def test_bad_outages_are_refused_before_any_work(outages, message, ran):
    with pytest.raises(acopf.InputError, match=message):
        screen(CASE, outages)
    assert not ran


def samples(case, count, spoilt=None):
    factors = np.random.default_rng(1).normal(1, 0.04, (count, len(case.buses)))
    if spoilt is not None:
        factors[spoilt] = 5
    return acopf.Loads(factors * case.buses.load_mw, factors * case.buses.load_mvar)


def in_period(case, loads, t):
    return case.with_loads(loads.mw[t], loads.mvar[t])


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_each_period_has_its_own_bound_and_an_infeasible_one_spoils_no_other(objective, ran):
    loads = samples(CASE, 9, spoilt=4)
    table = screen(CASE, profile=loads, objective=objective, workers=1, progress=False)
    assert table.period.tolist() == [*range(9)] and "branch" not in table
    assert table["rank"][4] == 1 and table.shed_mw[4] > 0
    assert objective == "losses" or len(ran) == 1  # the others were solved together
    alone = [acopf.bound(in_period(CASE, loads, t), objective=objective) for t in range(9)]
    assert table.status.tolist() == [result.status for result in alone]
    expected = np.array([result.lower_bound for result in alone], float)
    np.testing.assert_allclose(table.lower_bound, expected, rtol=1e-6)


def test_outages_and_periods_give_a_row_for_each_pair(tmp_path):
    loads, job = samples(CASE, 3), {"out": tmp_path / "pairs.csv", "workers": 1, "progress": False}
    table = screen(CASE, [6], generators=[2], profile=loads, **job)
    assert len(table) == 6 and table.branch.count() == table.generator.count() == 3
    for row in table.itertuples():
        case = in_period(CASE, loads, row.period)
        after = case.without_branch(6) if pd.isna(row.generator) else case.without_generator(2)
        lower = acopf.bound(after).lower_bound
        assert row.lower_bound == pytest.approx(lower, rel=1e-6)
        assert row.increase == pytest.approx(lower - acopf.bound(case).lower_bound, abs=1e-2)
    pd.testing.assert_frame_equal(screen(CASE, [6], generators=[2], profile=loads, **job), table)
    other = screen(
        CASE, [6], generators=[2], profile=acopf.Loads(1.01 * loads.mw, loads.mvar), **job
    )
    assert other.lower_bound.max() > table.lower_bound.max() + 1


def test_a_row_says_whether_a_dispatch_exists():
    """Without branch 22 the conic relaxation has a solution, and the grid has none."""
    case, quiet = acopf.load_case("pglib_opf_case57_ieee"), {"workers": 1, "progress": False}
    primal = screen(case, [1, 22], primal=True, **quiet).set_index("branch")
    assert primal.status.eq("bounded").all() and primal["rank"][22] == 1
    assert primal.reason[22].startswith("no dispatch was found: bus 31")
    assert primal.upper_bound[1] == pytest.approx(
        acopf.bound(case, outage=1, primal=True).upper_bound, rel=1e-6
    )
    tight = screen(case, [1, 22], gap=0.01, **quiet).set_index("branch")
    assert tight.status.to_dict() == {22: "infeasible", 1: "bounded"} and tight.gap[1] <= 0.01


def test_an_unknown_generator_is_refused():
    with pytest.raises(acopf.InputError, match="no generator row 9 is in service"):
        screen(CASE, generators=[1, 9])
