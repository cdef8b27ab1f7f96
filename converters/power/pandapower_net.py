"""The one place that leans on pandapower's inner workings: making a net, and its branch parameters."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
from pandapower.convert_format import convert_format
from pandapower.converter.pypower import to_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_X, SHIFT, TAP

from gridheat.converters.panda_tables import Source

SIDES = ("hv", "mv", "lv")
BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch", "trafo_characteristic_table")
_OPTIONAL_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")
_TABLES_OF_OBJECTS = ("controller", "characteristic", "group", "protection")


@contextmanager
def quietly(package: str = "pandapower") -> Iterator[None]:
    """Hold back a package's remarks on its own future and speed; the import report says what matters."""
    logger = logging.getLogger(package)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


_template = cache(pp.create_empty_network)  # making a net takes many times as long as copying one


def empty_net(base_mva: float) -> Any:
    net = deepcopy(_template())
    net.sn_mva = base_mva
    return net


def make_net(source: Source, only: Collection[str] | None = None) -> Any:
    """A net of the installed pandapower with the tables of ``source``, or ``only`` some of them."""
    values = source.values
    net = empty_net(float(values.get("sn_mva", 1)))
    net.name = str(values.get("name") or "")
    net.f_hz = float(values.get("f_hz", 50))
    for name, frame in source.tables.items():
        known = name in _OPTIONAL_TABLES or (hasattr(net.get(name), "columns") and name not in _TABLES_OF_OBJECTS)
        if known and len(frame) and (only is None or name in only):
            net[name] = frame.drop(columns="geo", errors="ignore") if only else frame.copy()
    old = source.version < (3,) and bool(source.version)
    net.version = net.format_version = "2.14.0" if old else "3.0.0"
    for name in ("bus", "line"):
        if "geo" not in net[name]:
            net[name]["geo"] = None
    with quietly():
        convert_format(net, drop_invalid_geodata=True)
    if old:
        _set_tap_changer_types(net, source)
    if {"tap_at_star_point", "tap_changer_type"} <= set(net.trafo3w.columns):
        # A phase shift is the same at either end of a winding. At the star point pandapower adds 180° a step.
        net.trafo3w.loc[net.trafo3w.tap_changer_type == "Ideal", "tap_at_star_point"] = False
    return net


def _set_tap_changer_types(net: Any, source: Source) -> None:
    """pandapower's conversion from 2.x takes an ideal phase shifter that is stepped in percent for a ratio tap."""
    for name in ("trafo", "trafo3w"):
        frame = source.tables.get(name, ())
        for tap in ("tap", "tap2"):
            if len(frame) and f"{tap}_pos" in frame:
                ideal = frame.get(f"{tap}_phase_shifter", frame["in_service"] & False).eq(True)
                net[name][f"{tap}_changer_type"] = np.where(ideal, "Ideal", "Ratio").astype(object)


class PiCircuit(NamedTuple):
    """A branch in per unit, behind an ideal transformer. ``uneven`` is its second end's shunt less its first's."""

    impedance: complex = 0j
    shunt: complex = 0j
    ratio: float = 1.0
    shift_degree: float = 0.0
    uneven: complex = 0j
    is_symmetric: bool = True

    def open_ended(self, at_start: bool) -> complex:
        """The admittance at the closed end, the start if ``at_start``, while the other end is open."""
        first, second = self.shunt / 2, self.shunt / 2 + self.uneven
        near, far = (first, second) if at_start else (second, first)
        return (near + far / (1 + far * self.impedance)) / (self.ratio**2 if at_start else 1)


def branch_parameters(source: Source) -> dict[str, PiCircuit]:
    """The circuit of every branch by name, as pandapower's power flows have it."""
    net = make_net(source, ("bus", *BRANCH_TABLES))
    switch = net.switch
    net.switch = switch[(switch.et == "b") & switch.closed.astype(bool) & (switch.z_ohm > 0)]
    for name in ("bus", "line", "trafo", "trafo3w", "impedance"):
        net[name]["in_service"] = True
    with quietly():
        pp.create_ext_grid(net, net.bus.index[0])
        ppc = to_ppc(
            net, calculate_voltage_angles=True, switch_rx_ratio=2, check_connectivity=False, init="flat", mode="pf"
        )
    branch = net._ppc["branch"].real
    r, x, b, tap, shift = branch[:, [BR_R, BR_X, BR_B, TAP, SHIFT]].T
    g, g_more, b_more, r_more, x_more = (
        np.real(ppc.get(f"branch_{name}", 0 * r)) for name in ("g", "g_asym", "b_asym", "r_asym", "x_asym")
    )
    columns = (
        _complex(r, x),
        _complex(g, b),
        np.where(tap, tap, 1),
        shift,
        _complex(g_more, b_more) / 2,
        r_more**2 + x_more**2 == 0,
    )
    circuits = [PiCircuit(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]
    parameters: dict[str, PiCircuit] = {}
    for table, (start, stop) in net._pd2ppc_lookups["branch"].items():
        endings = [f"_{side}" for side in SIDES] if table == "trafo3w" else [""]
        names = [f"{table}_{index}{ending}" for ending in endings for index in net[table].index]
        parameters |= dict(zip(names, circuits[start:stop], strict=True))
    return parameters


def _complex(real: Any, imaginary: Any) -> Any:
    """``real + 1j * imaginary``, except that NaN in one part does not spread to the other."""
    return np.column_stack([real, imaginary]).astype(float).view(complex).ravel()
