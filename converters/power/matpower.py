"""A MATPOWER case as a pandapower net, with what pandapower's converter loses or gets wrong put right."""

from __future__ import annotations

import dataclasses
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import ANGMAX, ANGMIN, BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BS, BUS_I
from pandapower.pypower.idx_cost import COST, MODEL, NCOST, POLYNOMIAL, PW_LINEAR

from gridheat.components.generator import Generator
from gridheat.converters.import_report import some
from gridheat.converters.panda_tables import Source, damage_refused, live_source
from gridheat.converters.power.matpower_file import read_case
from gridheat.converters.power.pandapower_net import quietly
from gridheat.reading import refusal
from gridheat.schema.fields import Element
from gridheat.schema.power import Line
from gridheat.schema.rows import Row

_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_HARMLESS = {"version", "baseMVA", "gencost", "bus_name", "areas", "gentype", "genfuel", *_WIDTHS}
_UNREAD = {
    "branch": {"RATE_B": 6, "RATE_C": 7},
    "gen": {"PC1": 10, "PC2": 11, "RAMP_AGC": 16, "RAMP_10": 17, "RAMP_30": 18, "APF": 20},
    "gencost": {"STARTUP": 1, "SHUTDOWN": 2},
}
NO_LIMIT_MVA = 1e6
STAND_IN_KV = 100.0


def read_matpower(path: Path) -> tuple[Source, dict[type[Element], dict[str, Row]], list[str]]:
    """The net, the changes to make to its elements once they are imported, and what was skipped.

    Buses keep their numbers. Generators and branches are labelled with their row, as in "branch 3".
    """
    place = str(path)
    notes: list[str] = []
    case = read_case(path, notes)
    with damage_refused(Source("MATPOWER", place, {}, {})), quietly():
        ppc = _matrices(case, place)
        ppc["branch"][ppc["branch"][:, RATE_A] == 0, RATE_A] = NO_LIMIT_MVA
        _prepare_transformers(ppc, notes)
        net = from_ppc(ppc)
        offsets = _add_costs(net, case.get("gencost"), place)
        lines = _correct_branches(net, np.array(case["branch"], float, ndmin=2))
    if others := sorted(case.keys() - _HARMLESS):
        notes.append(f"These fields of the case are left out: {some(others)}.")
    source = dataclasses.replace(live_source(net, place), notes=tuple(notes))
    return source, {Line: lines, Generator: offsets}, _unread(case)


def _correct_branches(net: Any, branch: Any) -> dict[str, Row]:
    """Switch off the branches with status 0, and return the changes to the limits of each branch.

    ``angles`` holds the branch's from-bus in the case, and the least and the most angle across it from there.
    """
    changes: dict[str, Row] = {}
    for (index, table), row in zip(net._from_ppc_lookups["branch"].to_numpy(), branch, strict=True):
        net[table].at[int(index), "in_service"] = bool(row[BR_STATUS])
        fields = changes.setdefault(f"{table}_{int(index)}", {} if row[RATE_A] else {"limit_mw": None})
        least, most = row[[ANGMIN, ANGMAX]].tolist() if len(row) > ANGMAX else (0, 0)
        if (least or most) and (least > -360 or most < 360):
            fields["angles"] = int(row[F_BUS]), least if least > -360 else None, most if most < 360 else None
    return {name: fields for name, fields in changes.items() if fields}


def _unread(case: dict[str, Any]) -> list[str]:
    """A note on the columns that hold anything but are not read. MATPOWER's DC OPF ignores them too."""
    unread = [
        f"{table} {name}"
        for table, columns in _UNREAD.items()
        for name, at in columns.items()
        if np.array(case.get(table, []), float, ndmin=2)[:, at : at + 1].any()
    ]
    if not unread:
        return []
    return [f"As in MATPOWER's DC OPF, these columns play no part: {', '.join(unread)}."]


def _matrices(case: dict[str, Any], place: str) -> dict[str, Any]:
    if missing := [name for name in ("baseMVA", *_WIDTHS) if not np.size(case.get(name, []))]:
        raise refusal(place, f"is no MATPOWER case: it lacks {', '.join(missing)}.")
    ppc: dict[str, Any] = {"baseMVA": float(np.ravel(case["baseMVA"])[0])}
    for name, width in _WIDTHS.items():
        ppc[name] = np.array(case[name], float, ndmin=2)[:, :width]
        if ppc[name].shape[1] < width:
            raise refusal(place, f"{name} has {ppc[name].shape[1]} columns, but needs {width}.")
    numbers = ppc["bus"][:, BUS_I]
    if len(set(numbers)) < len(numbers):
        raise refusal(place, "two buses have the same number.")
    for name, ends in (("gen", ppc["gen"][:, :1]), ("branch", ppc["branch"][:, :2])):
        ppc[f"{name}_name"] = np.array([f"{name} {row + 1}" for row in range(len(ends))], object)
        for row, end in np.argwhere(~np.isin(ends, numbers))[:1]:
            raise refusal(place, f"there is no bus {ends[row, end]:g}.", f"{name} {row + 1}")
    if len(case.get("bus_name", ())) == len(numbers):
        ppc["bus_name"] = [str(name).strip() for name in case["bus_name"]]
    ppc["bus"][ppc["bus"][:, BASE_KV] <= 0, BASE_KV] = STAND_IN_KV  # per-unit values do not depend on it
    return ppc


def _prepare_transformers(ppc: dict[str, Any], notes: list[str]) -> None:
    """Give each transformer the equivalent form that pandapower converts exactly.

    pandapower puts every tap on the high-voltage side, and takes line charging for a magnetising current.
    """
    bus, branch = ppc["bus"], ppc["branch"]
    position = {number: row for row, number in enumerate(bus[:, BUS_I])}
    turned = []
    for number, row in enumerate(branch, 1):
        tap = row[TAP] or 1.0
        start, end = bus[position[row[F_BUS]]], bus[position[row[T_BUS]]]
        if tap == 1 and not row[SHIFT]:
            continue
        charging = row[BR_B] / 2 * ppc["baseMVA"] * bool(row[BR_STATUS])
        start[BS], end[BS] = start[BS] + charging / tap**2, end[BS] + charging
        row[BR_B] = 0
        if start[BASE_KV] < end[BASE_KV]:
            row[[F_BUS, T_BUS, TAP, SHIFT]] = row[T_BUS], row[F_BUS], 1 / tap, -row[SHIFT]
            row[[BR_R, BR_X]] *= tap**2
            turned.append(f"branch {number}")
    if turned:
        notes.append(f"Flow counts from the high-voltage side, against the case's direction, in: {some(turned)}.")


def _add_costs(net: Any, gencost: Any, place: str) -> dict[str, Row]:
    """Add the cost rows, and give the constants of the piecewise costs, for which pandapower has no place."""
    if gencost is None or not np.size(gencost):
        return {}
    units = net._from_ppc_lookups["gen"]
    rows = np.array(gencost, float, ndmin=2)
    if len(rows) not in (len(units), 2 * len(units)):
        raise refusal(place, f"gencost has {len(rows)} rows for {len(units)} generators.")
    offsets = {}
    for number, ((index, table), row) in enumerate(zip(units.to_numpy(), rows, strict=False), 1):
        model, count = row[MODEL], int(row[NCOST])
        values = row[COST : COST + count * (2 if model == PW_LINEAR else 1)].tolist()
        if not table:  # at an isolated bus
            continue
        if model == PW_LINEAR and len(values) == 2 * count > 2:
            points = list(zip(values[::2], values[1::2], strict=True))
            pieces = [[a[0], b[0], (b[1] - a[1]) / (b[0] - a[0])] for a, b in pairwise(points)]
            pp.create_pwl_cost(net, index, table, pieces, check=False)
            offsets[f"{table}_{index}"] = {"cost_per_h": points[0][1] - points[0][0] * pieces[0][2]}
        elif model == POLYNOMIAL and len(values) == count and not any(values[:-3]):
            square, linear, constant = [0, 0, 0, *values][-3:]
            pp.create_poly_cost(net, index, table, linear, cp0_eur=constant, cp2_eur_per_mw2=square, check=False)
        else:
            raise refusal(place, "its cost is neither piecewise linear nor at most quadratic.", f"gen {number}")
    return offsets
