"""Everything in a pandapower net that draws or feeds power, with its costs."""

from __future__ import annotations

from itertools import pairwise
from math import acos, inf, isfinite, isinf, tan
from typing import Any

from gridheat.components.battery import Battery
from gridheat.components.generator import Generator
from gridheat.components.link import Link
from gridheat.components.load import Load
from gridheat.components.renewable import Renewable
from gridheat.converters.conversion import Conversion
from gridheat.converters.power.branches import add_shunt
from gridheat.converters.power.profiles import Profiles
from gridheat.schema.rows import Row

# The sign that makes a table's p_mw power fed in.
FEEDS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1, "storage": -1}
_PASSIVE = ("shunt", "ward", "xward", "motor", "asymmetric_load", "asymmetric_sgen")
UNIT_TABLES = (*FEEDS, *_PASSIVE, "dcline", "poly_cost", "pwl_cost", "shunt_characteristic_table")


def add_units(conversion: Conversion) -> None:
    costs = _Costs(conversion)
    profiles = Profiles(conversion)
    for table in FEEDS:
        for name, row in conversion.in_service(table, "bus"):
            if table != "ext_grid" and "p_mw" not in row:
                conversion.refuse(name, "p_mw is empty.")
            elif table == "storage" and row.get("controllable") and _is_battery(row):
                _add_battery(conversion, name, row)
            elif table in ("ext_grid", "gen") or row.get("controllable"):
                held = _add_generator(conversion, table, name, row, costs)
                if held and profiles.find(table, row):
                    profiles.use(Generator, table, name, row)
                elif "profile" in row:
                    conversion.note("skipped", "The profiles of units whose power is chosen", name)
            elif table == "sgen" and row["p_mw"] >= 0 and _has_renewable_profile(row, profiles):
                _add_renewable(conversion, name, row)
                profiles.use(Renewable, table, name, row)
            else:
                _add_load(conversion, table, name, row)
                profiles.use(Load, table, name, row)
    profiles.finish()
    for table in _PASSIVE:
        for name, row in conversion.in_service(table, "bus"):
            _add_passive(conversion, table, name, row)
    for name, row in conversion.in_service("dcline", "from_bus", "to_bus"):
        _add_link(conversion, name, row, costs)
    for name in costs.rows:
        conversion.note("skipped", "Costs of units that are fixed, out of service or batteries", name)


def _has_renewable_profile(sgen: Row, profiles: Profiles) -> bool:
    origin = profiles.find("sgen", sgen)
    return origin is not None and "renewables" in origin[0]


def _add_renewable(conversion: Conversion, name: str, row: Row) -> None:
    max_p_mw = row["p_mw"] * row.get("scaling", 1)
    conversion.put(Renewable, row, name=name, bus=row["bus"], max_p_mw=max_p_mw, **_reactive("sgen", row))
    conversion.note("assumed", "Renewables, which may be curtailed at no cost", name)


def _add_load(conversion: Conversion, table: str, name: str, row: Row) -> None:
    """A load, sgen or storage whose power is not chosen."""
    sign = FEEDS[table]
    p_mw = -sign * row["p_mw"] * row.get("scaling", 1) + 0.0
    q_mvar = -sign * _fixed_mvar(row) + 0.0
    conversion.put(Load, row, name=name, bus=row["bus"], p_mw=p_mw, q_mvar=q_mvar, fixed=table != "load")
    if any(value for key, value in row.items() if key.startswith("const_")):
        conversion.note("assumed", "With ac, its power does not follow the voltage", name)


def _add_generator(conversion: Conversion, table: str, name: str, row: Row, costs: _Costs) -> bool:
    """Add the generator, and return whether its power is held at one value."""
    sign = FEEDS[table]
    low, high = row.get("min_p_mw", -inf), row.get("max_p_mw", inf)
    if table == "gen" and row.get("slack") and not row.get("controllable", True) and not _has_ext_grid(conversion):
        conversion.note("warnings", "Not controllable, but free, since as a slack it must balance the net", name)
    elif table == "gen":
        bare = isinf(low) and isinf(high) and not costs.net_has_costs and not row.get("slack")
        if bare or not row.get("controllable", True):
            low = high = row["p_mw"] * row.get("scaling", 1)
            why = "having neither limits nor costs" if bare else "not being controllable"
            conversion.note("assumed", f"Held at p_mw × scaling, {why}", name)
    if isinf(low) or isinf(high):
        part = "assumed" if table == "ext_grid" else "warnings"
        conversion.note(part, "Power is unbounded where min_p_mw or max_p_mw is missing", name)
    if table == "storage":
        conversion.note("warnings", "Its energy is not limited, as it lacks max_e_mwh or limits either side of 0", name)
    if sign < 0:
        low, high = 0.0 - high, 0.0 - low
    fields = costs.take(name, sign) | _reactive(table, row, is_held=low == high)
    conversion.put(Generator, row, name=name, bus=row["bus"], min_p_mw=low, max_p_mw=high, **fields)
    if table == "ext_grid":
        first = next(iter(conversion.source.rows(table).values()))
        if row.get("va_degree") != first.get("va_degree"):
            conversion.note("warnings", "va_degree differs from the first ext_grid's, but drives no flow here", name)
    return bool(low == high)


def _reactive(table: str, row: Row, is_held: bool = False) -> Row:
    """As in ``runopp``, a controllable unit has its range, and its voltage is chosen unless it is an ``ext_grid``."""
    edges: Any = row.get("min_q_mvar"), row.get("max_q_mvar")
    edges = edges if None in edges else sorted(edges)
    if table in ("ext_grid", "gen"):
        is_chosen = bool(row.get("controllable")) if table == "ext_grid" else not is_held
        fields = {"vm_pu": min(abs(row.get("vm_pu", 1.0)), 2.0), "fixed_vm": not is_chosen}
        return fields | {"min_q_mvar": edges[0], "max_q_mvar": edges[1]}
    if not row.get("controllable") or None in edges:
        edges = (_fixed_mvar(row),) * 2
    least, most = sorted(FEEDS[table] * edge + 0.0 for edge in edges)
    return {"min_q_mvar": least, "max_q_mvar": most} if least or most else {}


def _fixed_mvar(row: Row) -> float:
    return row.get("q_mvar", 0.0) * row.get("scaling", 1)


def _add_passive(conversion: Conversion, table: str, name: str, row: Row) -> None:
    """The element's active power becomes a load. Reactive power that goes with voltage squared joins the shunt."""
    drawn = _passive_mva(conversion, table, row)
    shunt_mvar = drawn.imag if table == "shunt" else row.get("qz_mvar", 0.0)
    add_shunt(conversion, row["bus"], 1j * shunt_mvar)
    if p_mw := drawn.real:
        fixed = table != "asymmetric_load"
        conversion.put(Load, row, name=name, bus=row["bus"], p_mw=p_mw, q_mvar=drawn.imag - shunt_mvar, fixed=fixed)
    elif drawn.imag:
        add_shunt(conversion, row["bus"], 1j * (drawn.imag - shunt_mvar))
        conversion.note("merged", "No active power, so a shunt of its bus", name)
    else:
        conversion.note("skipped", "No active power", name)
    if (table == "shunt" and p_mw) or row.get("pz_mw"):
        conversion.note("assumed", "With ac, its power does not follow the voltage", name)
    if table == "xward":
        conversion.note("assumed", "With ac, it does not support the voltage", name)


def _has_ext_grid(conversion: Conversion) -> bool:
    return any(row.get("in_service", True) for row in conversion.source.rows("ext_grid").values())


def _is_battery(row: Row) -> bool:
    low, high = row.get("min_p_mw", -inf), row.get("max_p_mw", inf)
    return isfinite(row.get("max_e_mwh", inf)) and -inf < low <= 0 <= high < inf


def _add_battery(conversion: Conversion, name: str, row: Row) -> None:
    capacity = row["max_e_mwh"]
    least = row.get("min_e_mwh", 0.0)
    initial = max(capacity * row["soc_percent"] / 100, least) if "soc_percent" in row else None
    power = {"max_charge_mw": row["max_p_mw"], "max_discharge_mw": abs(row["min_p_mw"])}
    conversion.put(
        Battery,
        row,
        name=name,
        bus=row["bus"],
        capacity_mwh=capacity,
        min_mwh=least,
        initial_mwh=initial,
        **power,
        **_reactive("storage", row),
    )
    conversion.note("assumed", "A battery without losses that ends at least as full as it starts", name)


def _passive_mva(conversion: Conversion, table: str, row: Row) -> complex:
    """The power drawn at rated voltage."""
    if table == "shunt":
        bus_kv = conversion.places[row["bus"]]["vn_kv"]
        drawn = complex(row.get("p_mw", 0), row.get("q_mvar", 0)) * row.get("step", 1)
        if row.get("step_dependency_table"):
            steps = conversion.source.rows("shunt_characteristic_table").values()
            by_step = {(step["id_characteristic"], step["step"]): step for step in steps}
            step = by_step[row["id_characteristic_table"], row["step"]]
            drawn = complex(step["p_mw"], step.get("q_mvar", 0))
        return drawn * (bus_kv / row.get("vn_kv", bus_kv)) ** 2
    if table in ("ward", "xward"):
        return complex(row["ps_mw"] + row["pz_mw"], row.get("qs_mvar", 0) + row.get("qz_mvar", 0))
    if table == "motor":
        p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"] * row.get("scaling", 1)
        return complex(p_mw, p_mw * tan(acos(min(row.get("cos_phi") or 1, 1))))
    phases = (complex(row.get(f"p_{phase}_mw", 0), row.get(f"q_{phase}_mvar", 0)) for phase in "abc")
    return sum(phases) * row.get("scaling", 1) * (1 if table == "asymmetric_load" else -1)


def _add_link(conversion: Conversion, name: str, row: Row, costs: _Costs) -> None:
    start, end = row["from_bus"], row["to_bus"]
    if row["p_mw"] < 0:
        start, end = end, start
    low, high = 0.0, row.get("max_p_mw", inf)
    if isinf(high):
        low = high = abs(row["p_mw"])
        conversion.note("assumed", "Held at p_mw, having no max_p_mw", name)
    cost = costs.take(name, 1) if name in costs.rows else {}
    if any(value for key, value in cost.items() if key != "cost_per_mwh"):
        conversion.refuse(name, "a DC line can have a cost per MW only. Remove its other cost terms.")
    conversion.note("assumed", "Carries power one way, that of its p_mw", name)
    if row["p_mw"] == 0:
        conversion.note("warnings", "With a p_mw of 0 it runs from from_bus, and in pandapower the other way", name)
    elif row["p_mw"] < 0 and cost.get("cost_per_mwh"):
        conversion.note("warnings", "Its cost counts for the power sent, where pandapower makes it an income", name)
    fields = {"efficiency": 1 - row.get("loss_percent", 0) / 100, "loss_mw": row.get("loss_mw", 0)}
    fields["cost_per_mwh"] = cost.get("cost_per_mwh", 0)
    conversion.put(Link, row, name=name, from_bus=start, to_bus=end, min_p_mw=low, max_p_mw=high, **fields)


class _Costs:
    """The cost rows that are not yet taken, by the name of the unit that each belongs to."""

    def __init__(self, conversion: Conversion) -> None:
        self.conversion = conversion
        self.rows: dict[str, Row] = {}
        for table in ("poly_cost", "pwl_cost"):
            for index, row in conversion.source.rows(table).items():
                name = f"{row['et']}_{int(row['element'])}"
                if row.get("power_type", "p") != "p":
                    conversion.note("skipped", "Costs of reactive power", f"{table}_{index}")
                elif self.rows.setdefault(name, row) is not row:
                    conversion.refuse(name, "it has two cost rows. Remove one.")
        self.net_has_costs = bool(self.rows)

    def take(self, name: str, sign: int) -> Row:
        """The cost fields of a unit whose power fed in is ``sign`` times its p_mw."""
        conversion = self.conversion
        row = self.rows.pop(name, None)
        if not self.net_has_costs:
            conversion.note("warnings", "The net has no costs, so as in pandapower 1 per MWh is taken for", name)
            return {"cost_per_mwh": 1.0}
        if row is None:
            conversion.note("warnings", "Power is free, as there is no cost row for", name)
            return {}
        if "points" in row:
            return {"cost_points": self._curve(name, row["points"], sign)}
        constant, linear, square = (row.get(key, 0.0) for key in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"))
        if square < 0:
            conversion.refuse(name, f"cp2_eur_per_mw2 is {square:g}, so its cost is not convex.")
        if sign < 0 and (constant or square):
            conversion.note("warnings", "cp0 and cp2 count as written, where pandapower turns their sign", name)
        return {"cost_per_h": constant, "cost_per_mwh": sign * linear + 0.0, "cost_per_mw2h": square}

    def _curve(self, name: str, pieces: list[list[float]], sign: int) -> list[list[float]]:
        """Pieces [from, to, slope] as points. The curve starts at from × slope, as in pandapower."""
        points = [[float(pieces[0][0]), float(pieces[0][0] * pieces[0][2])]]
        for start, end, slope in pieces:
            if abs(start - points[-1][0]) > 1e-9 * max(1, abs(start)) or end < start:
                self.conversion.refuse(name, f"the pieces of its pwl_cost do not join at {start:g} MW.")
            if end > start:
                points.append([float(end), points[-1][1] + slope * (end - start)])
        slopes = [slope for start, end, slope in pieces if end > start]
        if any(later < earlier - 1e-9 * abs(earlier) for earlier, later in pairwise(slopes)):
            self.conversion.refuse(name, "its pwl_cost is not convex: each slope must be at least the one before.")
        return sorted([sign * p_mw + 0.0, cost] for p_mw, cost in points)
