"""Random small networks, each built around an AC point that it carries exactly."""

from dataclasses import dataclass

import numpy as np

from acopf_lib.grid.case import Case
from acopf_lib.grid.elements import Branches, Buses, Costs, DcLines, Generators
from acopf_lib.grid.horizon import Horizon, Loads
from acopf_lib.models.point import Relaxed
from acopf_lib.proof.families import FAMILIES


@dataclass
class Point:
    voltage: np.ndarray
    controls: np.ndarray  # MW and MVAr, in the order of `case.controls`
    cost: float


def end_currents(branch, voltage):
    """The currents into both ends, from the admittance matrix of the π model."""
    ratio = branch.tap * np.exp(1j * np.radians(branch.shift_deg))
    vf, vt = voltage[branch.from_bus], voltage[branch.to_bus]
    y, y_back = 1 / branch.z, 1 / branch.z_back
    i_from = (y + branch.g_from + 1j * branch.b_from) / branch.tap**2 * vf - y / ratio.conj() * vt
    i_to = (y_back + branch.g_to + 1j * branch.b_to) * vt - y_back / ratio * vf
    return i_from, i_to


def random_network(seed, n=7):
    """Taps, shifts, shunts, parallel and reversed branches, negative r or x, every kind of cost."""
    rng = np.random.default_rng(seed)

    def sometimes(share, values, otherwise):
        return np.where(rng.random(len(values)) < share, values, otherwise)

    def margin(count, size):
        return sometimes(0.8, rng.uniform(0.01, 1, count) * size, 1e-9 * size)

    wide = seed % 2  # every other network has wide voltage limits and large angles
    voltage = rng.uniform(0.95 - 0.2 * wide, 1.05 + 0.2 * wide, n)
    voltage = voltage * np.exp(1j * rng.uniform(-1, 1, n) * (0.1 + 0.5 * wide))
    pairs = [(k, rng.integers(k)) for k in range(1, n)]
    pairs += [tuple(rng.choice(n, 2, replace=False)) for _ in range(n // 2 + 1)]
    f, t = np.array([*pairs, pairs[0], pairs[1][::-1]]).T
    m = len(f)
    r = rng.uniform(0, 0.05, m) * rng.choice([1, 1, 1, 0, -0.3], m)
    x = rng.uniform(0.02, 0.3, m) * rng.choice([1, 1, 1, 1, -1], m)
    lopsided = rng.random(m) < 0.15
    branch = Branches(
        id=np.arange(1, m + 1),
        from_bus=f,
        to_bus=t,
        r=r,
        x=x,
        r_back=np.where(lopsided, 1.2 * r, np.nan),
        x_back=np.where(lopsided, 0.9 * x, np.nan),
        g_from=sometimes(0.3, rng.uniform(0, 0.02, m), 0),
        g_to=sometimes(0.3, rng.uniform(0, 0.02, m), 0),
        b_from=rng.uniform(-0.05, 0.2, m),
        b_to=rng.uniform(-0.05, 0.2, m),
        tap=sometimes(0.4, rng.uniform(0.9, 1.1, m), 1),
        shift_deg=sometimes(0.3, rng.uniform(-10, 10, m) * (1 + 2 * wide), 0),
    )
    base = 100.0 if seed % 3 else 37.0
    i_from, i_to = end_currents(branch, voltage)
    s_from, s_to = base * voltage[f] * i_from.conj(), base * voltage[t] * i_to.conj()
    angle = np.degrees(np.angle(voltage[f] / voltage[t]))
    current = base * np.maximum(abs(i_from), abs(i_to))
    branch = branch.replace(
        rating_mva=sometimes(0.7, np.maximum(abs(s_from), abs(s_to)) + margin(m, 20), np.inf),
        current_mva=sometimes(0.3, current + margin(m, 20), np.inf),
        angle_min_deg=sometimes(0.85, angle - margin(m, 10 + 130 * wide), -np.inf),
        angle_max_deg=sometimes(0.85, angle + margin(m, 10 + 130 * wide), np.inf),
    )

    g = 5
    pg, qg = rng.uniform(-20, 120, g), rng.uniform(-40, 40, g)
    tied = np.arange(g) == 4
    points = np.full((g, 4, 2), np.nan)
    points[0] = np.c_[np.cumsum(rng.uniform(10, 50, 4)) - 30, np.cumsum(rng.uniform(0, 900, 4))]
    polynomial = np.arange(g) > 0
    gen = Generators(
        id=np.arange(1, g + 1),
        bus=rng.integers(n, size=g),
        pmin_mw=pg - margin(g, 80),
        pmax_mw=pg + margin(g, 80) + [0, 0, np.inf, 0, 0],
        qmin_mvar=qg - margin(g, 50) - [0, np.inf, 0, 0, 0],
        qmax_mvar=qg + margin(g, 50) + [0, np.inf, np.inf, 0, 0],
        q_per_p=np.where(tied, qg / pg, np.nan),
        p_cost=Costs(
            linear=rng.uniform(5, 40, g) * polynomial,
            quadratic=rng.uniform(0, 0.05, g) * [0, 1, 0, -0.3, 1],
            constant=rng.uniform(0, 100, g) * polynomial,
            points=points,
        ),
        q_cost=Costs(linear=np.array([0.3, 0, 0, 0, 0]), quadratic=np.array([0, 0, 0, 0.01, 0])),
    )
    flow, q_from, q_to = rng.uniform(-10, 10, 3)
    dc = DcLines(
        id=[1],
        from_bus=0,
        to_bus=n - 1,
        pmin_mw=-15,
        pmax_mw=15,
        qmin_from_mvar=-10,
        qmax_from_mvar=10,
        qmin_to_mvar=-10,
        qmax_to_mvar=12,
        loss_mw=0.5,
        loss_share=0.03,
        cost=Costs(linear=np.array([0.7])),
    )

    shunt = sometimes(0.4, rng.uniform(0, 5, n) + 1j * rng.uniform(-20, 20, n), 0)
    load = -shunt.conj() * abs(voltage) ** 2
    np.add.at(load, np.r_[gen.bus, f, t], np.r_[pg + 1j * qg, -s_from, -s_to])
    load[0] += -flow + 1j * q_from
    load[-1] += 0.97 * flow - 0.5 + 1j * q_to
    buses = Buses(
        id=rng.choice(1000, n, replace=False) + 1,
        vmin=abs(voltage) - margin(n, 0.08 + 0.4 * wide),
        vmax=abs(voltage) + margin(n, 0.08 + 0.4 * wide),
        load_mw=load.real,
        load_mvar=load.imag,
        shunt_mw=shunt.real,
        shunt_mvar=shunt.imag,
        reference=np.arange(n) == 0,
    )
    case = Case(
        name=f"random{seed}",
        base_mva=base,
        buses=buses,
        branches=branch,
        generators=gen,
        dc_lines=dc,
    )
    controls = np.r_[pg, np.where(tied, 0, qg), flow, q_from, q_to, -0.5]
    return case, Point(voltage, controls, float(case.controls.cost.at(controls).sum()))


def random_multipliers(case, rng, size=30.0):
    """Every family, with both signs."""

    def drawn(table, kind):
        real, imaginary = rng.normal(0, size, (2, len(getattr(case, table))))
        return real + 1j * imaginary if kind is complex else real

    return {name: drawn(family.element, family.dtype) for name, family in FAMILIES.items()}


def lifted(case, voltage, controls):
    """AC points, by period, in the relaxation's variables."""
    b = case.branches
    inner = voltage[:, b.from_bus] / b.tap / np.exp(1j * np.radians(b.shift_deg))
    current = (inner - voltage[:, b.to_bus]) / b.z
    return Relaxed(
        v=abs(voltage) ** 2,
        power=inner * current.conj(),
        current=abs(current) ** 2,
        controls=controls,
        price=0 * voltage,
    )


def market(loads_mw, cost, pmin=0, pmax=100, **ramps):
    """Generators at one end of a lossless line, and the load at the other."""
    gen = Generators(
        id=np.arange(len(cost)) + 1,
        bus=0,
        pmin_mw=pmin,
        pmax_mw=pmax,
        qmin_mvar=-np.inf,
        qmax_mvar=np.inf,
        p_cost=cost,
    )
    line = Branches(id=[1], from_bus=0, to_bus=1, r=0, x=0.05)
    buses = Buses(id=[1, 2], vmin=0.9, vmax=1.1)
    case = Case(name="market", base_mva=100, buses=buses, branches=line, generators=gen)
    mw = np.outer(loads_mw, [0, 1])
    return Horizon(case, Loads(mw, 0 * mw), **ramps)


def changed(case, table, **columns):
    return case.replace(**{table: getattr(case, table).replace(**columns)})


def two_buses(**parts):
    """A generator at 10 $/MWh across a line from the load, and one at 30 $/MWh beside it."""
    return Case(
        name="two",
        base_mva=100.0,
        buses=Buses(id=[7, 3], vmin=0.9, vmax=1.1, load_mw=[0, 100]),
        branches=Branches(id=[1], from_bus=0, to_bus=1, r=0.01, x=0.1),
        generators=Generators(
            id=[1, 2],
            bus=[0, 1],
            pmin_mw=0,
            pmax_mw=[200, 1000],
            qmin_mvar=-99,
            qmax_mvar=99,
            p_cost=Costs(linear=[10, 30]),
            q_cost=Costs(linear=[5, 5]),
        ),
    ).replace(**parts)
