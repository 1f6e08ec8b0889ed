"""The Lagrangian of docs/method.md in rational arithmetic, written from its constraints.

It shares nothing with the verifier, which collects weights: this evaluates each constraint at a
point, and finds the coefficients by evaluating at unit vectors. Sines and roots have 50 digits.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction as F
from functools import cache
from types import SimpleNamespace

import numpy as np

DIGITS = 10**50
PI = F(314159265358979323846264338327950288419716939937510, DIGITS)


@dataclass(frozen=True)
class C:
    """A complex number with rational parts."""

    re: F
    im: F = 0

    def __add__(self, other):
        return C(self.re + other.re, self.im + other.im)

    def __sub__(self, other):
        return C(self.re - other.re, self.im - other.im)

    def __mul__(self, other):
        b = other if isinstance(other, C) else C(other)
        return C(self.re * b.re - self.im * b.im, self.re * b.im + self.im * b.re)

    def conj(self):
        return C(self.re, -self.im)

    def dot(self, other):
        return self.re * other.re + self.im * other.im


def rational(value):
    """A double as it is. An absent limit is None."""
    if isinstance(value, complex):
        return C(F(value.real), F(value.imag))
    return F(value) if math.isfinite(value) else None


def row(table, k, names):
    return SimpleNamespace(**{n: rational(getattr(table, n)[k].item()) for n in names.split()})


def sqrt(x):
    return F(math.isqrt(int(x * DIGITS**2)), DIGITS)


@cache
def cis(degrees):
    x, term, total = (degrees % 360) * PI / 180, C(F(1)), C(F(0))
    for k in range(1, 80):
        total, term = total + term, term * C(0, x / k)
        term = C(F(round(term.re * DIGITS), DIGITS), F(round(term.im * DIGITS), DIGITS))
    return total


def pendant_limit(case, k):
    """The largest |S|² / v at bus k, if it has only one branch."""
    lines, controls, n = case.branches, case.controls, len(case.buses)
    if [*lines.from_bus, *lines.to_bus].count(k) > 1:
        return None
    bus = row(case.buses, k, "vmin vmax load_mw load_mvar shunt_mw shunt_mvar")
    gain, (balance, control) = controls.injections
    squared = 0
    for at, load, shunt in [
        (k, bus.load_mw, -bus.shunt_mw),
        (n + k, bus.load_mvar, bus.shunt_mvar),
    ]:
        ranges = [(0, -load), (shunt * bus.vmin**2, shunt * bus.vmax**2)]
        for g, j in zip(gain[balance == at], control[balance == at], strict=True):
            ranges.append((F(g) * F(controls.lower[j]), F(g) * F(controls.upper[j])))
        squared += max(-sum(map(min, ranges)), sum(map(max, ranges))) ** 2
    return squared / (bus.vmin * F(case.base_mva)) ** 2


def admittances(case):
    """Y in I = Y V, by row and column."""
    lines, y = case.branches, defaultdict(lambda: C(F(0)))
    for k, (f, t) in enumerate(zip(lines.from_bus, lines.to_bus, strict=True)):
        b = row(lines, k, "z z_back g_from b_from g_to b_to tap shift_deg")
        forth, back = (z.conj() * (1 / z.dot(z)) for z in (b.z, b.z_back))
        y[f, f] += (forth + C(b.g_from, b.b_from)) * (1 / b.tap**2)
        y[f, t] -= forth * cis(b.shift_deg) * (1 / b.tap)
        y[t, f] -= back * cis(-b.shift_deg) * (1 / b.tap)
        y[t, t] += back + C(b.g_to, b.b_to)
    for k in range(len(case.buses)):
        bus = row(case.buses, k, "shunt_mw shunt_mvar")
        y[k, k] += C(bus.shunt_mw, bus.shunt_mvar) * (1 / F(case.base_mva))
    return y


def branch_terms(case, multipliers, k):
    """What branch k adds, as a function of the squared voltages, S = p + jq and l."""
    lines, base = case.branches, F(case.base_mva)
    b = row(lines, k, "z z_back g_from b_from g_to b_to tap shift_deg rating_mva current_mva")
    low, high = rational(lines.angle_min_deg[k]), rational(lines.angle_max_deg[k])
    ends = lines.from_bus[k], lines.to_bus[k]
    f, t = (row(case.buses, end, "vmin vmax") for end in ends)
    price = [rational(multipliers["balance"][end].item()) for end in ends]
    mu = {n: rational(v[k].item()) for n, v in multipliers.items() if len(v) == len(lines)}
    pendant = {"from": pendant_limit(case, ends[0]), "to": pendant_limit(case, ends[1])}
    y_from, y_to = C(b.g_from, b.b_from), C(b.g_to, b.b_to)
    kappa = b.z * b.z_back.conj() * (1 / b.z_back.dot(b.z_back))

    # Each branch between these buses ties its w to that of the first one.
    twins = [j for j in range(len(lines)) if {lines.from_bus[j], lines.to_bus[j]} == set(ends)]
    on_w = C(0) - mu["parallel"]
    for j in twins if k == twins[0] else []:
        omega = rational(multipliers["parallel"][j].item())
        on_w += omega if lines.from_bus[j] == ends[0] else omega.conj()

    def reach(psi):
        turns = range(-720, 721, 360)
        if low is None or high is None or any(low <= psi + turn <= high for turn in turns):
            return f.vmax * t.vmax
        cosine = max(cis(low - psi).re, cis(high - psi).re)
        return max(cosine * f.vmax * t.vmax, cosine * f.vmin * t.vmin)

    def value(v_from, v_to, s, l):
        u = v_from / b.tap**2
        w = cis(b.shift_deg) * b.tap * (C(u) - b.z.conj() * s)
        out = kappa.conj() * (s - b.z * l)
        flows = s + y_from.conj() * u, y_to.conj() * v_to - out
        currents = (
            (l + y_from.dot(y_from) * u + 2 * (y_from * s).re) / b.tap**2,
            kappa.dot(kappa) * l + y_to.dot(y_to) * v_to - 2 * (y_to * out).re,
        )
        total = base * (price[0].dot(flows[0]) + price[1].dot(flows[1])) + on_w.dot(w)
        total -= mu["drop"] * (v_to - u + 2 * b.z.dot(s) - b.z.dot(b.z) * l)

        sides = {"c_max": 0, "s_max": 90, "c_min": 180, "s_min": 270}
        slack = {name: reach(psi) - cis(F(psi)).dot(w) for name, psi in sides.items()}
        for end, bus, v, flow, i2 in zip(
            ["from", "to"], [f, t], [v_from, v_to], flows, currents, strict=True
        ):
            if pendant[end]:
                slack[f"pendant_{end}"] = pendant[end] - i2
            if b.current_mva:
                slack[f"current_{end}"] = (b.current_mva / base) ** 2 - i2
            if b.rating_mva:
                rating, omega = b.rating_mva / base, mu[f"thermal_{end}"]
                total -= rating * sqrt(omega.dot(omega)) + omega.dot(flow)
                chord = (bus.vmin**2 + bus.vmax**2 - v) / (bus.vmin * bus.vmax) ** 2
                slack[f"secant_{end}"] = rating**2 * chord - i2
                slack.setdefault("i2_limit", (rating / bus.vmin) ** 2 - i2)
        if low is not None and high is not None and high - low <= 180:
            slack["angle_min"] = (cis(-low) * w).im
            slack["angle_max"] = -(cis(-high) * w).im
            size_f = (v_from + f.vmin * f.vmax) / (f.vmin + f.vmax)
            size_t = (v_to + t.vmin * t.vmax) / (t.vmin + t.vmax)
            for name, p, q in [("lifted_low", f.vmin, t.vmin), ("lifted_high", f.vmax, t.vmax)]:
                plane = q * size_f + p * size_t - p * q
                slack[name] = cis((low + high) / 2).dot(w) - cis((high - low) / 2).re * plane
        return total - sum(max(mu[name], 0) * g for name, g in slack.items())

    return value


def least_control_cost(controls, j, slope):
    """The least of cost + slope · output, which is at a limit, a corner or the vertex."""
    cost = row(controls.cost, j, "quadratic linear constant")
    low, high = rational(controls.lower[j]), rational(controls.upper[j])
    corners = [(F(x), F(y)) for x, y in controls.cost.points[j, : controls.cost.corners[j]]]

    def at(x):
        if not corners:
            return (cost.quadratic * x + cost.linear + slope) * x + cost.constant
        segment = sum(x > corner for corner, _ in corners[1:-1])
        (x0, y0), (x1, y1) = corners[segment : segment + 2]
        return y0 + (y1 - y0) * (x - x0) / (x1 - x0) + slope * x

    vertex = [-(cost.linear + slope) / (2 * cost.quadratic)] if cost.quadratic else []
    return min(at(x) for x in [low, high, *vertex, *(x for x, _ in corners)] if low <= x <= high)


def least_value(case, multipliers):
    """The Lagrangian's least value, for controls with limits and a positive weight on each l."""
    lines, total, on_v, stacked = case.branches, F(0), [], multipliers["balance"]
    for k, price in enumerate(map(rational, stacked.tolist())):
        bus = row(case.buses, k, "load_mw load_mvar shunt_mw shunt_mvar")
        total += price.dot(C(bus.load_mw, bus.load_mvar))
        on_v.append(price.dot(C(bus.shunt_mw, -bus.shunt_mvar)))

    for k, (f, t) in enumerate(zip(lines.from_bus, lines.to_bus, strict=True)):
        value, zero = branch_terms(case, multipliers, k), F(0)
        constant = value(zero, zero, C(zero), zero)
        on_f, on_t, on_p, on_q, on_l = (
            value(F(v_from), F(v_to), C(F(p), F(q)), F(l)) - constant
            for v_from, v_to, p, q, l in np.eye(5).tolist()
        )
        assert on_l > 0
        total += constant
        on_v[f] += on_f - (on_p**2 + on_q**2) / (4 * on_l * F(lines.tap[k]) ** 2)
        on_v[t] += on_t
    for weight, low, high in zip(on_v, case.buses.vmin, case.buses.vmax, strict=True):
        total += min(weight * F(low) ** 2, weight * F(high) ** 2)

    gain, (balance, control) = case.controls.injections
    earned = np.r_[stacked.real, stacked.imag][balance]
    for j in range(len(case.controls)):
        slope = -sum(F(gain[i]) * F(earned[i]) for i in np.flatnonzero(control == j))
        total += least_control_cost(case.controls, j, slope)
    return total
