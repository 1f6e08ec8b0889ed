"""Where each bus stands in a picture. A point is the complex number x + jy."""

from __future__ import annotations

import json
import pickle
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

from acopf_lib.base.arrays import Complexes, Ints
from acopf_lib.base.errors import InputError
from acopf_lib.base.graphs import components
from acopf_lib.grid.case import Case
from acopf_lib.readers.matpower.tables import MatpowerTables
from acopf_lib.readers.pandapower.saved import SavedNet

Positions = Mapping[int, Any]  # bus number: (x, y)

_NET_BRANCHES = {
    "line": "from_bus to_bus",
    "trafo": "hv_bus lv_bus",
    "trafo3w": "hv_bus mv_bus lv_bus",
    "impedance": "from_bus to_bus",
    "xward": "bus",
}


def bus_points(case: Case, positions: Positions | None = None) -> Complexes:
    """The user's positions, or else the net's own coordinates, or else a computed layout.

    Branches that are out of service count too, so that an outage does not move the picture.
    """
    bus, branch, dc = case.buses, case.branches, case.dc_lines
    listed = source_ends(case)
    listed = listed[:, (listed >= 0).all(axis=0)]
    ends = np.c_[listed, [branch.from_bus, branch.to_bus], [dc.from_bus, dc.to_bus]]
    points = _net_points(case) if positions is None else _given(case, positions)
    if np.isnan(points).all():
        kept = ~bus.internal | np.isin(np.arange(len(bus)), listed)  # not the open end of a line
        among = (np.cumsum(kept) - 1)[ends[:, kept[ends].all(axis=0)]]
        points[kept] = _stress_layout(_joined(among, int(kept.sum())))
    if (free := np.isnan(points)).any():  # each goes to the mean of its neighbours
        graph = _joined(ends, len(bus))
        laplacian = (sparse.diags_array(graph.sum(axis=1)) - graph).tocsr()[free].astype(complex)
        points[free] = spsolve(laplacian[:, free], -laplacian[:, ~free] @ points[~free])
        lengths = abs(points[ends[0]] - points[ends[1]])
        step = np.median(lengths[lengths > 1e-9]) if (lengths > 1e-9).any() else 1.0
        points[free] += 0.3 * step * np.exp(2.4j * np.flatnonzero(free))  # a leaf leaves its bus
    return points


def source_ends(case: Case) -> Ints:
    """Both ends of each row of the source's branch table, in service or not; −1 if not a bus."""
    source, numbers = case.origin.tables, np.empty((0, 2), float)
    if isinstance(source, MatpowerTables):
        numbers = source.fields["branch"][:, :2]
    elif isinstance(source, SavedNet):  # in the order of `readers/pandapower/circuit.py`
        line, trafo, three, impedance, ward = (
            _entry(source, kind).reindex(columns=columns.split()).to_numpy(float)
            for kind, columns in _NET_BRANCHES.items()
        )
        inner = _entry(source, "bus").index.max() + 1 + np.arange(len(ward) + len(three))
        windings = np.c_[three.T.ravel(), np.tile(inner[len(ward) :], 3)]
        numbers = np.r_[line, trafo, windings, impedance, np.c_[ward, inner[: len(ward)]]]
    place = _places(case)
    return np.array([place.get(n, -1) for n in numbers.ravel().tolist()], int).reshape(-1, 2).T


def _entry(net: SavedNet, key: str) -> Any:
    """One table, from bytes that `SavedNet.of` made."""
    return pickle.loads(net.entries[key]) if key in net.entries else pd.DataFrame()


def _places(case: Case) -> dict[int, int]:
    """The position of each bus number. A bus that a switch merged away shares one."""
    place = {number: k for k, number in enumerate(case.buses.id.tolist())}
    return {own: place[head] for own, head in case.fused if head in place} | place


def _given(case: Case, positions: Positions) -> Complexes:
    points, place = np.full(len(case.buses), np.nan, complex), _places(case)
    if not hasattr(positions, "items"):
        raise InputError(f"{case.name}: positions must map bus numbers to (x, y)")
    for number, pair in positions.items():
        try:
            x, y = np.asarray(pair, float)
        except (TypeError, ValueError):
            raise InputError(f"{case.name}: bus {number} is at {pair!r}, not (x, y)") from None
        if number in place and np.isfinite([x, y]).all():
            points[place[number]] = complex(x, y)
    if np.isnan(points).all():
        raise InputError(f"{case.name}: positions has no (x, y) for any of its bus numbers")
    return points


def _net_points(case: Case) -> Complexes:
    """pandapower's `bus.geo` or older `bus_geodata`; all NaN unless they place most buses."""
    points, place, net = (
        np.full(len(case.buses), np.nan, complex),
        _places(case),
        case.origin.tables,
    )
    if not isinstance(net, SavedNet):
        return points
    old, new = _entry(net, "bus_geodata"), _entry(net, "bus").get("geo", {})
    for number, geo in [*old.iterrows(), *new.items()]:
        with suppress(TypeError, ValueError, LookupError):  # a bus may have none
            geo = json.loads(geo) if isinstance(geo, str) else geo
            x, y = geo["coordinates"][:2] if "coordinates" in geo else (geo["x"], geo["y"])
            if np.isnan(points[k := place[number]]) or case.buses.id[k] == number:
                points[k] = complex(x, y)
    known = points[np.isfinite(points)]
    if 2 * len(known) < np.count_nonzero(~case.buses.internal) or len(set(known)) < 2:
        return np.full_like(points, np.nan)
    # Far from the origin for their spread, they are degrees, which shrink towards the poles.
    if abs(known.real).max() <= 180 and np.ptp(known.imag) < abs(known.imag).min() < 80:
        points.real *= np.cos(np.radians(known.imag.mean()))
    return points


def _joined(ends: Ints, count: int) -> Any:
    """The adjacency matrix, with the islands tied into a tree at their least connected buses."""
    ends = np.unique(np.sort(ends[:, ends[0] != ends[1]], axis=0), axis=1)
    island = components(ends[0], ends[1], count)
    order = np.lexsort((np.bincount(ends.ravel(), minlength=count), island))
    tips = order[np.unique(island[order], return_index=True)[1]]
    ends = np.c_[ends, [tips[1:], tips[np.arange(len(tips) - 1) // 2]]]
    graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends.astype(np.int32))), (count, count))
    return graph + graph.T


def _stress_layout(graph: Any) -> Complexes:
    """Points whose distances follow the number of branches between buses.

    Classical scaling gives a start, and stress majorisation improves it. On a large grid a bus is
    held only to the buses within three branches and to some pivots, which stand for the rest.
    """
    count = graph.shape[0]
    if count < 3:
        return np.arange(count, dtype=complex)
    pivots, rows, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, max(40, 100_000 // count))):
        pivots.append(nearest.argmax())
        rows.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    hops = np.array(rows).T
    centred = hops**2 - (hops**2).mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1)[:, None], full_matrices=False)
    points = left[:, :2] * np.sqrt(sizes[:2]) * np.copysign(1, left[0, :2]) @ [1, 1j]
    points *= hops.sum() / abs(points[:, None] - points[pivots]).sum()

    step = graph + sparse.eye_array(count)
    within = (step.sign() + (step @ step).sign() + (step @ step @ step).sign()).tocoo()
    far, pivot = np.nonzero(hops > 3)
    i, j = np.r_[within.row, far], np.r_[within.col, np.array(pivots)[pivot]]
    wanted = np.r_[4 - within.data, hops[far, pivot]]
    weight = (i != j) * np.r_[np.ones(within.nnz), np.full(len(far), count / len(pivots))]
    weight /= wanted**2
    share = weight / np.bincount(i, weight)[i]
    mean = sparse.csr_array((share, (i, j)), (count, count))
    points += 0.2 * np.exp(2.4j * np.arange(count))  # parts the buses that have the same distances
    for _ in range(int(np.clip(2e7 // len(i), 60, 400))):
        apart = points[i] - points[j]
        push = apart * (share * wanted / np.maximum(abs(apart), 1e-9))
        target = mean @ points + np.bincount(i, push.real) + 1j * np.bincount(i, push.imag)
        points += 0.9 * (target - points)
    points -= points.mean()
    return np.asarray(points * np.exp(-0.5j * np.angle((points**2).sum())))  # the long way across
