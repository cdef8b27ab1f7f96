"""Lines, transformers, impedances and switches of a pandapower net."""

from __future__ import annotations

from collections.abc import Hashable
from math import inf, isfinite, sqrt

from gridheat.converters.conversion import Conversion
from gridheat.converters.panda_tables import points_of
from gridheat.converters.power.pandapower_net import SIDES, PiCircuit, branch_parameters
from gridheat.schema.power import Bus, Coupler, Line
from gridheat.schema.rows import Row

ENDS = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "impedance": ("from_bus", "to_bus")}
NO_RATING_MVA = 0.999e6  # stands for none in MATPOWER's cases
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_NEEDED = {
    "line": ("length_km", "x_ohm_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel"),
    "impedance": ("xft_pu", "sn_mva"),
}


def add_branches(conversion: Conversion) -> None:
    two_ended = {table: dict(conversion.in_service(table, *ends)) for table, ends in ENDS.items()}
    for table, rows in two_ended.items():
        for name, row in rows.items():
            _check(conversion, name, row, _NEEDED[table])
    three_windings = conversion.source.rows("trafo3w")
    for index, row in three_windings.items():
        conversion.has_ends(f"trafo3w_{index}", row, *(f"{side}_bus" for side in SIDES))
        _check(conversion, f"trafo3w_{index}", row, tuple(f"vk_{side}_percent" for side in SIDES))
    switches = conversion.source.rows("switch")
    for index, row in switches.items():
        ends = ("bus", "element") if row["et"] == "b" else ("bus",)
        conversion.has_ends(f"switch_{index}", row, *ends)
    conversion.stop_at_faults()
    branches = _Branches(conversion, switches)
    routes = conversion.source.rows("line_geodata")
    for table, rows in two_ended.items():
        for name, row in rows.items():
            start, end = (row[end] for end in ENDS[table])
            if (name, start) in branches.open or (name, end) in branches.open:
                branches.add_open_ended(name, start, end)
                continue
            drawn = row.get("geo", routes.get(row["index"], {}).get("coords")) if table == "line" else None
            limit_mw = _limit(conversion, table, name, row)
            circuits = int(row.get("parallel", 1))
            rating = _rating(conversion, table, row)
            branches.add(name, row, start, end, limit_mw, route=points_of(drawn), circuits=circuits, **rating)
    for index, row in three_windings.items():
        branches.add_three_windings(f"trafo3w_{index}", row)
    for index, row in switches.items():
        if row["et"] == "b":
            branches.add_switch(f"switch_{index}", row)


def _check(conversion: Conversion, name: str, row: Row, needed: tuple[str, ...]) -> None:
    for key in needed:
        if key not in row:
            conversion.refuse(name, f"{key} is empty.")
        elif key.startswith(("parallel", "sn_", "vn_")) and not row[key] > 0:
            conversion.refuse(name, f"{key} is {row[key]}, but must be above 0.")
    if abs(row.get("vkr_percent", 0)) > abs(row.get("vk_percent", inf)):
        conversion.refuse(name, "vkr_percent is above vk_percent, so it has no reactance.")
    if row.get("tap_dependent_impedance"):
        conversion.refuse(
            name, "its impedance follows a characteristic object. Use pandapower 3's tap_dependency_table."
        )
    if row.get("tap_at_star_point") and row.get("tap_changer_type") == "Ideal":
        conversion.note(
            "warnings", "The ideal tap at the star point shifts as at the terminal, unlike in pandapower", name
        )
    moved = row.get("tap_pos", 0) != row.get("tap_neutral", row.get("tap_pos", 0))
    if moved and conversion.source.version >= (3,) and not row.get("tap_changer_type"):
        conversion.note("warnings", "As in pandapower, tap_pos does nothing while tap_changer_type is empty", name)


def _limit(conversion: Conversion, table: str, name: str, row: Row) -> float:
    if table == "impedance":
        if conversion.source.version < (3,):
            return inf
        conversion.note("assumed", "As in pandapower 3, sn_mva is also the flow limit of", name)
        return row["sn_mva"]
    return _allowed_mw(conversion, name, row, _rating_mva(conversion, table, row))


def _rating_mva(conversion: Conversion, table: str, row: Row) -> float:
    if table == "line":
        rating = sqrt(3) * conversion.places[row["from_bus"]]["vn_kv"] * row.get("max_i_ka", inf)
    else:
        rating = row["sn_mva"]
    return rating * row.get("df", 1) * row["parallel"]


def _rating(conversion: Conversion, table: str, row: Row) -> Row:
    if table == "impedance" or not 0 < (mva := _rating_mva(conversion, table, row)) < NO_RATING_MVA:
        return {}
    start_kv, end_kv = (conversion.places[row[end]]["vn_kv"] for end in ENDS[table])
    rated_kv = (start_kv, start_kv) if table == "line" else (row["vn_hv_kv"], row["vn_lv_kv"])
    return {"rating_mva": mva, "rated_from_pu": rated_kv[0] / start_kv, "rated_to_pu": rated_kv[1] / end_kv}


def add_shunt(conversion: Conversion, bus: Hashable, drawn_mva: complex) -> None:
    """Add ``drawn_mva`` to the shunt of ``bus``."""
    fields = conversion.network.nodes[bus]
    for name, value in (("shunt_mw", drawn_mva.real), ("shunt_mvar", drawn_mva.imag)):
        if value and isfinite(value):
            fields[name] = fields.get(name, 0.0) + value


def _allowed_mw(conversion: Conversion, name: str, row: Row, rating: float) -> float:
    """The part of ``rating`` that max_loading_percent allows."""
    if not row.get("max_loading_percent"):
        conversion.note("assumed", "No flow limit, since max_loading_percent is not set", name)
        return inf
    return rating * row["max_loading_percent"] / 100 or inf


def _ac_fields(circuit: PiCircuit) -> Row:
    """The fields of a line that only ac uses. One that the net leaves empty is left out, and so is 0."""
    values = {"r_pu": circuit.impedance.real * circuit.ratio, "g_pu": circuit.shunt.real, "b_pu": circuit.shunt.imag}
    return {name: value for name, value in values.items() if isfinite(value)} | {"ratio": circuit.ratio}


class _Branches:
    def __init__(self, conversion: Conversion, switches: dict[int, Row]) -> None:
        self.conversion = conversion
        self.parameters = branch_parameters(conversion.source)
        self.open = {
            (f"{_SWITCHED[row['et']]}_{int(row['element'])}", row["bus"])
            for row in switches.values()
            if row["et"] in _SWITCHED and not row["closed"]
        }

    def add(self, name: str, row: Row, start: Hashable, end: Hashable, limit_mw: float = inf, **more: object) -> None:
        conversion = self.conversion
        circuit = self.parameters.get(name, PiCircuit())
        x_pu = circuit.impedance.imag * circuit.ratio
        shift = circuit.shift_degree
        ends = {"name": name, "from_bus": start, "to_bus": end}
        if start == end:
            conversion.note("skipped", "Both ends at one bus", name)
        elif not isfinite(x_pu + shift) or (x_pu == 0 and shift):
            conversion.refuse(name, f"its data give a reactance of {x_pu:g} and a phase shift of {shift:g}°.")
        elif x_pu != 0:
            conversion.put(
                Line, row, **ends, x_pu=x_pu, shift_degree=shift, limit_mw=limit_mw, **_ac_fields(circuit), **more
            )
            add_shunt(conversion, end, self._drawn_mva(circuit.uneven))
            if not circuit.is_symmetric:
                conversion.note("warnings", "Its impedance is taken to be the same both ways", name)
        else:
            conversion.put(Coupler, row, **ends)
            conversion.note("merged", "Buses that act as one, each keeping its name", f"{start} and {end}")
            if not name.startswith("switch"):
                conversion.note("warnings", "No reactance, so taken as a closed switch without a limit", name)

    def add_open_ended(self, name: str, start: Hashable, end: Hashable) -> None:
        """A branch with an open switch carries nothing, but still draws its charging current at the closed end."""
        self.conversion.note("skipped", "Behind an open switch", name)
        for bus in (start, end):
            if (name, bus) not in self.open:
                add_shunt(self.conversion, bus, self._drawn_mva(self.parameters[name].open_ended(bus == start)))

    def _drawn_mva(self, admittance: complex) -> complex:
        return admittance.conjugate() * float(self.conversion.source.values.get("sn_mva", 1))

    def add_three_windings(self, name: str, row: Row) -> None:
        """Three legs that meet at a star point, as in pandapower."""
        conversion = self.conversion
        star = f"{name}_star"
        buses = {side: int(row[f"{side}_bus"]) for side in SIDES}
        legs = {side: bus for side, bus in buses.items() if bus in conversion.live and (name, bus) not in self.open}
        if not row.get("in_service", True) or len(legs) < 2:
            conversion.note("skipped", "Out of service", name)
            return
        near = conversion.network.nodes[next(iter(legs.values()))]
        conversion.put(Bus, row, name=star, x=near.get("x"), y=near.get("y"), min_vm_pu=0.0, max_vm_pu=2.0)
        for side in buses.keys() - legs.keys():
            conversion.note("skipped", "Behind an open switch", f"{name}_{side}")
        for side, bus in legs.items():
            leg = f"{name}_{side}"
            limit = _allowed_mw(conversion, leg, row, row[f"sn_{side}_mva"])
            start, end = (bus, star) if side == "hv" else (star, bus)
            rated = row[f"vn_{side}_kv"] / conversion.places[bus]["vn_kv"]
            ratio = self.parameters[leg].ratio
            from_pu, to_pu = (rated, rated / ratio) if side == "hv" else (rated * ratio, rated)  # equal loadings
            rating = {"rating_mva": row[f"sn_{side}_mva"], "rated_from_pu": from_pu, "rated_to_pu": to_pu}
            self.add(leg, row, start, end, limit, outage_group=name, **rating)

    def add_switch(self, name: str, row: Row) -> None:
        start, end = int(row["bus"]), int(row["element"])
        if row["closed"] and {start, end} <= self.conversion.live:
            self.add(name, row, start, end)
        else:
            self.conversion.note("skipped", "Open, or at a bus that is out of service", name)
