"""The default method beside Algorithm 1, and beside the Jabr SOCP as written in CVXPY."""

import warnings

import numpy as np
from scipy.sparse import csr_array

import acopf_lib as acopf
from benchmarks.harness import Sheet, target, timed

CASES = ["case1354pegase", "case2869pegase", "case_ACTIVSg10k"]


def cvxpy_jabr(case: acopf.Case) -> tuple[float | None, str]:
    """Clarabel's objective and status in (v, c, s), for polynomial costs and no angle limits."""
    import cvxpy as cp

    bus, branch, gen, base = case.buses, case.branches, case.generators, case.base_mva
    f, t, n, m = branch.from_bus, branch.to_bus, len(bus), len(branch)
    y, ratio = 1 / branch.z, branch.tap * np.exp(1j * np.radians(branch.shift_deg))
    y_ff, y_ft = (y + 1j * branch.b_from) / branch.tap**2, -y / ratio.conj()
    y_tt, y_tf = y + 1j * branch.b_to, -y / ratio

    v = cp.Variable(n, bounds=[bus.vmin**2, bus.vmax**2])
    pg = cp.Variable(len(gen), bounds=[gen.pmin_mw / base, gen.pmax_mw / base])
    qg = cp.Variable(len(gen), bounds=[gen.qmin_mvar / base, gen.qmax_mvar / base])
    c, s, times = cp.Variable(m), cp.Variable(m), cp.multiply

    def flow(own, mutual, v_end, s):
        p = times(own.real, v_end) + times(mutual.real, c) + times(mutual.imag, s)
        return p, -times(own.imag, v_end) - times(mutual.imag, c) + times(mutual.real, s)

    def at(buses):
        return csr_array((np.ones(len(buses)), (buses, np.arange(len(buses)))), (n, len(buses)))

    (p_f, q_f), (p_t, q_t) = flow(y_ff, y_ft, v[f], s), flow(y_tt, y_tf, v[t], -s)
    k = np.flatnonzero(np.isfinite(branch.rating_mva))
    p_load = (bus.load_mw + times(bus.shunt_mw, v)) / base
    q_load = (bus.load_mvar - times(bus.shunt_mvar, v)) / base
    constraints = [
        at(gen.bus) @ pg - p_load == at(f) @ p_f + at(t) @ p_t,
        at(gen.bus) @ qg - q_load == at(f) @ q_f + at(t) @ q_t,
        cp.SOC(v[f] + v[t], cp.vstack([2 * c, 2 * s, v[f] - v[t]])),
        cp.SOC(branch.rating_mva[k] / base, cp.vstack([p_f[k], q_f[k]])),
        cp.SOC(branch.rating_mva[k] / base, cp.vstack([p_t[k], q_t[k]])),
    ]
    cost = case.controls.cost[: len(gen)]
    total = base * cost.linear @ pg + cost.constant.sum()
    if cost.quadratic.any():
        total += base**2 * cost.quadratic @ cp.square(pg)
    problem = cp.Problem(cp.Minimize(total), constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver="CLARABEL", max_threads=1)
    except cp.SolverError:
        return None, "failed"
    return problem.value, problem.status


def run() -> None:
    cvxpy_jabr(acopf.load_case("case14"))  # so that no import is timed
    acopf.bound("case14")
    sheet = Sheet("methods")
    for name in sheet.todo(CASES):
        case = acopf.load_case(name)
        conic, conic_seconds = timed(acopf.bound, case, progress=False)
        cuts, cuts_seconds = timed(acopf.bound, case, method="cuts", progress=False)
        (objective, status), cvxpy_seconds = timed(cvxpy_jabr, case)
        sheet.add(
            case=name,
            conic_bound=conic.lower_bound,
            conic_seconds=conic_seconds,
            cuts_bound=cuts.lower_bound,
            cuts_seconds=cuts_seconds,
            rounds=cuts.rounds,
            stopped=cuts.stopped,
            jabr_bound=acopf.bound(case, relaxation="jabr", progress=False).lower_bound,
            cvxpy_objective=objective,
            cvxpy_status=status,
            cvxpy_seconds=cvxpy_seconds,
        )
    rows = sheet.frame
    short = (1 - rows.cuts_bound / rows.conic_bound)[CASES[0]]
    target(short <= 5e-5, f"Algorithm 1 is {short:.1e} under the conic value on {CASES[0]} (5e-5)")
    ended = rows.stopped == "converged"
    target(ended.all(), f"Algorithm 1 ends by its own rule on {ended.sum()} of {len(rows)} cases")
