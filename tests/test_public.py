"""What outside scripts rely on. A name may be added here, and none may change or go."""

import inspect
import json
import re
from pathlib import Path

import pytest

import acopf_lib as acopf
from acopf_lib.cli import main
from acopf_lib.cli.arguments import COMMANDS
from acopf_lib.report.network_views import VIEWS
from acopf_lib.solve.stop import Stop

DOCS = Path(__file__).parents[1] / "docs"
SCENARIO = "outage profile ramp ramp_pmax storage availability units period_hours"
SECURITY = "secure redispatch emergency emergency_voltage"
READING = "current_limits constant_power_factor"
SOLVING = "relaxation warm engine rounds time_limit workers scheduler"
PROBLEM = f"{SCENARIO} {SECURITY}"
BOUND = f"{PROBLEM} {SOLVING} objective method primal gap dispatch_solver coordinates rho save out"

ROWS = "generators profile primal gap"
CHECK = "objective tolerance relaxation gap time_limit out"

NAMES = """Case CheckResult CutRules DcResult InputError InputWarning LinearModel Loads Result
    Verdict bound check dcopf export load_case rts_day screen verify"""
# function: (its positional parameters in order, its keywords)
SIGNATURES = {
    "load_case": ("source", READING),
    "bound": ("case", f"{BOUND} rules progress"),
    "verify": ("case saved", f"{PROBLEM} objective"),
    "check": ("case solved", f"{PROBLEM} {CHECK} progress"),
    "screen": ("case outages", f"{SOLVING} {ROWS} objective out progress"),
    "export": ("case path", f"{PROBLEM} objective relaxation warm quadratic progress"),
    "dcopf": ("case", f"{SCENARIO} engine time_limit"),
}
FLAGS = {
    "bound": f"{READING} {BOUND} json quiet",
    "verify": f"{READING} {PROBLEM} objective json",
    "check": f"{READING} {PROBLEM} {CHECK} json quiet",
    "info": f"{READING} json",
    "export": f"{READING} {PROBLEM} objective relaxation warm quadratic json quiet",
    "screen": f"{READING} {SOLVING} {ROWS} objective outages out json quiet",
    "reproduce": "tier only out workers scheduler json",
}
KEYS = {
    "bound case9 --save a.npz": """status lower_bound upper_bound gap seconds relaxation method
        engine rounds cuts periods stopped violation shed_mw reason objective
        dispatch_solver mismatch commitment_gap network_gap""",
    "bound case9 --secure 2": "secure set_aside security_cost binding",
    "verify case9 a.npz": "verified status lower_bound shed_mw reason objective outages",
    "check case9": """feasible violation cost lower_bound gap repaired_cost moved_mw reason note
        objective relaxation stopped""",
    "info case9": "name buses generators branches dc_lines load_mw load_mvar base_mva has_costs",
    "export case9 a.lp": """name variables constraints nonzeros quadratic_costs lower_bound
        objective integer_variables""",
    "screen case9 --outages 2": "outages bounded infeasible unknown stopped rows",
}
FLOWS = "from_bus to_bus p_from_mw q_from_mvar p_to_mw q_to_mvar loss_mw"
SHADOWS = "shadow_price ac_shadow_price note"
COLUMNS = {
    "buses": """period bus load_mw load_mvar price reactive_price vm_pu va_deg ac_price
        ac_reactive_price binding source ac_energy_price ac_loss_price ac_congestion_price note""",
    "generators": "period generator bus pg_mw qg_mvar cost binding source",
    "branches": f"period branch {FLOWS} loss_mvar loading binding source {SHADOWS}",
    "dc_lines": f"period dc_line {FLOWS} binding source",
    "storage": "period storage bus power_mw energy_mwh binding source",
    "outages": "outage branch from_bus to_bus generator status binding reason",
    "conflict": "period table id element limit value unit share",
    "history": """round bound seconds computed added dropped held dual_infeasibility
        solver_objective solver_status iterations prices""",
}
MEMBERS = {
    "Case": "without_branch without_generator with_loads with_scaled_loads replace summary",
    "Result": """case objective summary save write_tables solved_net plot_bound plot_prices
        plot_loading plot_network plot_schedule settlement""",
    "CheckResult": "summary write_tables",
    "Verdict": "objective",
    "LinearModel": "objective write to_gurobi summary",
    "CutRules": "epsilon p_jabr p_i2 p_limit t_age epsilon_par epsilon_ftol t_ftol",
}
# method of a result: its parameters, in order
METHODS = {"solved_net": "period", "plot_network": "show period positions ax"}
NETWORK_VIEWS = "prices cuts excess_losses excess_reactive_losses conflict"
ENDINGS = """converged; proved infeasible; round limit; time limit; interrupted; gap reached;
    gap not reached; ramps priced, not tied; inaccurate; no finite bound; out of memory;
    out of memory for the cliques; too large to tie the periods' cliques"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def missing(promised, offered):
    return set(promised.split()) - set(offered)


def flags_of(command):
    return [flag for group in COMMANDS[command][1].values() for flag in group if flag[0] == "-"]


def test_names():
    assert not missing(NAMES, [name for name in acopf.__all__ if getattr(acopf, name)])
    for kind, members in MEMBERS.items():
        assert not missing(members, dir(getattr(acopf, kind)))


@pytest.mark.parametrize("function", SIGNATURES)
def test_signatures(function):
    positional, keywords = SIGNATURES[function]
    given = inspect.signature(getattr(acopf, function)).parameters
    assert [k for k, p in given.items() if p.kind != p.KEYWORD_ONLY] == positional.split()
    assert not missing(keywords, [k for k, p in given.items() if p.default is not p.empty])


@pytest.mark.parametrize("method", METHODS)
def test_the_methods_of_a_result(method):
    promised = ["self", *METHODS[method].split()]
    given = list(inspect.signature(getattr(acopf.Result, method)).parameters)
    assert given[: len(promised)] == promised


def test_views_and_endings():
    assert not missing(NETWORK_VIEWS, VIEWS)
    assert {ending.strip() for ending in ENDINGS.split(";")} <= {stop.value for stop in Stop}


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    assert not missing(FLAGS[command].replace("_", "-"), [flag[2:] for flag in flags_of(command)])


def test_json_keys(capsys):
    for line, keys in KEYS.items():
        assert main([*line.split(), "--json"]) == 0
        assert not missing(keys, answer := json.loads(capsys.readouterr().out))
    assert not missing("branch status lower_bound seconds reason", answer["rows"][0])


def test_columns():
    result = acopf.bound("case9")
    for table, columns in COLUMNS.items():
        assert not missing(columns, getattr(result, table))


def test_the_manual_has_every_name_keyword_and_flag():
    def words(*pages):
        return re.findall(r"[\w-]+", " ".join((DOCS / p).read_text("utf-8") for p in pages))

    names = [*acopf.__all__, *(k for k in inspect.signature(acopf.bound).parameters if k[0] != "_")]
    assert not missing(" ".join(names), words("python.md"))
    tables = words("python.md", "prices.md", "security.md")
    assert not missing(" ".join([*COLUMNS.values(), MEMBERS["Result"], *VIEWS]), tables)
    assert not missing(MEMBERS["CutRules"], words("solvers.md"))
    flags = [flag for command in COMMANDS for flag in flags_of(command)]
    assert not missing(" ".join([*flags, *KEYS.values()]), words("command-line.md", "security.md"))


def test_the_manual_explains_every_ending():
    page = (DOCS / "command-line.md").read_text(encoding="utf-8")
    assert not [stop for stop in Stop if stop is not Stop.FAILED and f"`{stop}" not in page]
