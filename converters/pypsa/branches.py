"""The lines and transformers of a PyPSA network."""

from __future__ import annotations

from math import inf, pi, sqrt
from typing import Any

from gridheat.converters.pypsa.elements import Element
from gridheat.graphs.networks import PowerNetwork

BASE_MVA = 100.0
# Ω/km, Ω/km and nF/km. PyPSA's other standard types are those of pandapower.
_LINE_TYPES = {
    "Al/St 240/40 2-bundle 220.0": (0.06, 0.301, 12.5),
    "Al/St 240/40 3-bundle 300.0": (0.04, 0.265, 13.2),
    "Al/St 240/40 4-bundle 380.0": (0.03, 0.246, 13.8),
    "Al/St 490/64 4-bundle 380.0": (0.015, 0.16, 16.5),
    "HTLS 4-bundle 380.0": (0.02, 0.26, 13.9),
    "Al/St 560/50 4-bundle 750.0": (0.013, 0.276, 13.13),
    "HVDC XLPE 1000": (0.0022, 1e-6, 0.0),
    "HVDC Oil filled 1400": (0.00264, 1e-6, 0.0),
}
_LINE_KEYS = {"r_per_length": "r_ohm_per_km", "x_per_length": "x_ohm_per_km", "c_per_length": "c_nf_per_km"}
_TRANSFORMER_KEYS = {"s_nom": "sn_mva", "vsc": "vk_percent", "vscr": "vkr_percent", "pfe": "pfe_kw", "i0": "i0_percent"}
_TRANSFORMER_KEYS |= {"phase_shift": "shift_degree", "tap_neutral": "tap_neutral", "tap_step": "tap_step_percent"}


def add_line(power: PowerNetwork, line: Element, bus: Element) -> None:
    """``bus`` is the line's bus0. Between DC buses the flow goes by the resistance."""
    if line.text("type"):
        r, x, nf = _of_type(line, "line", _LINE_KEYS)
        km = line.number("length")
        circuits = line.number("num_parallel", 1.0) or 1e-9
        series = complex(r, x) * km / circuits
        shunt = 2j * pi * 50 * 1e-9 * nf * km * circuits
    else:
        series = complex(line.number("r"), line.number("x"))
        shunt = complex(line.number("g"), line.number("b"))
    if bus.text("carrier") == "DC":
        line.tell("assumed", "Between DC buses, so its resistance stands as its x_pu")
        series, shunt = 1j * series.real, 0j
    ohm = bus.number("v_nom", 1.0) ** 2 / BASE_MVA
    _add(power, line, line.size("s_nom"), series / ohm, shunt * ohm)


def add_transformer(power: PowerNetwork, transformer: Element) -> None:
    number = transformer.number
    if transformer.text("type"):
        mva, vk, vkr, pfe_kw, i0, shift, neutral, step = _of_type(transformer, "trafo", _TRANSFORMER_KEYS)
        count = number("num_parallel", 1.0)
        g = pfe_kw / 1000 / mva
        series = complex(vkr, sqrt(vk**2 - vkr**2)) / 100 / count
        shunt = complex(g, -sqrt(max((i0 / 100) ** 2 - g**2, 0))) * count
        tap = 1 + (number("tap_position") - neutral) * step / 100
        side = 0.0
        size = mva
        transformer.ignore("phase_shift")
    else:
        series = complex(number("r"), number("x"))
        shunt = complex(number("g"), number("b"))
        tap = number("tap_ratio", 1.0)
        side = number("tap_side")
        shift = number("phase_shift")
        size = transformer.size("s_nom")
        mva = number("s_nom") or size
    if not (mva > 0 and tap > 0):
        raise transformer.refusal("its s_nom and its tap_ratio must lie above 0.")
    fields = {"ratio": 1 / tap if side else tap, "shift_degree": shift}
    _add(power, transformer, size, series * tap * BASE_MVA / mva, shunt * mva / BASE_MVA / tap ** (2 * side), **fields)


def _add(power: PowerNetwork, branch: Element, mva: float, series: complex, shunt: complex, **fields: Any) -> None:
    ends = branch.bus("bus0"), branch.bus("bus1")
    if ends[0] == ends[1]:
        return branch.leave_out("as both its ends are at one bus", "skipped")
    name = f"{branch.component[:-1]} {branch.name}" if _has_the_name_of_a_line(branch) else branch.name
    if not series.imag:
        branch.differs("Without reactance it is a coupler, which has no limit")
        return power.add_coupler(name, *ends)
    fields |= {"r_pu": series.real, "g_pu": shunt.real, "b_pu": shunt.imag, "rating_mva": mva}
    if (most := branch.number("v_ang_max")) < inf:
        fields |= {"min_angle_degree": -most, "max_angle_degree": most}
    nonzero = {field: value for field, value in fields.items() if value}
    return power.add_line(name, *ends, x_pu=series.imag, limit_mw=mva * branch.number("s_max_pu"), **nonzero)


def _has_the_name_of_a_line(branch: Element) -> bool:
    lines = branch.context.source.static.get("lines")
    return branch.component != "lines" and lines is not None and branch.name in lines.index


def _of_type(branch: Element, kind: str, keys: dict[str, str]) -> tuple[float, ...]:
    """The values of the branch's standard type. ``keys`` maps PyPSA's names for them to pandapower's."""
    name = branch.text("type")
    for listed in branch.context[f"{branch.component[:-1]}_types"]:
        if listed.name == name:
            return tuple(map(listed.number, keys))
    if kind == "line" and name in _LINE_TYPES:
        return _LINE_TYPES[name]
    from pandapower.std_types import basic_std_types

    if (known := basic_std_types()[kind].get(name)) is None:
        raise branch.refusal(f'its type "{name}" is not known. Add it to the {branch.component[:-1]}_types.')
    return tuple(known[key] for key in keys.values())
