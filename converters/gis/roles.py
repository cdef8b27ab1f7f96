"""Telling pipes, consumers and plants apart, by the names of layers and the values in columns."""

from __future__ import annotations

import re

import pandas as pd

from gridheat.converters.gis.layers import Layer
from gridheat.converters.import_report import ImportReport
from gridheat.tables.sheet import loose

_WORDS = {
    "return": "return|returnline|returnpipe|rücklauf|ruecklauf|rucklauf|rl|retur|retour",
    "pipes": "pipe|edge|supply|supplyline|flowline|vorlauf|vl|route|trassen?|leitung(?:en)?|rohre?"
    "|street|stra(?:ss|ß)en?",
    "nodes": "node|fork|junction|knoten",
    "consumers": "consumer|customer|demand|building|house|substation|hast|abnehmer|verbraucher|gebäude|kunden",
    "plants": "plant|producer|station|source|heatsource|erzeuger|erzeugeranlagen|heizwerk|heizzentrale",
    "power": "bus|buse|coupler|link|generator|renewable|market|batterie",
}
_ROLE_COLUMNS = ("role", "side", "type", "typ", "kind", "art", "category", "name")
ROLES = ("pipes", "consumers", "plants")


def _role(word: object) -> str | None:
    text = re.sub(r"\d+", "", loose(word))
    return next((role for role, words in _WORDS.items() if re.fullmatch(f"(?:{words})s?", text)), None)


def _layer_role(layer: Layer) -> str | None:
    roles = {_role(word) for word in (layer.name, *re.split(r"[\W_]+", layer.name))}
    if not layer.frame.geom_type.str.endswith("LineString").any() and "supply" in loose(layer.name):
        return "plants"
    return next((role for role in _WORDS if role in roles), None)


def _feature_roles(layer: Layer, beside_pipes: bool, beside_consumers: bool) -> pd.Series:
    """The role of each feature, or NaN. The flags say whether another source is named as pipes, or as consumers."""
    frame = layer.frame
    named = _layer_role(layer)
    is_line = frame.geom_type.isin(["LineString", "MultiLineString"])
    if named in ("consumers", "plants", "return", "power"):
        return pd.Series(named, frame.index, dtype=object)
    roles = pd.Series(None, frame.index, dtype=object)
    columns = {loose(column): column for column in frame.columns}
    for key in _ROLE_COLUMNS:
        if key in columns:
            values = frame[columns[key]].astype(str)
            marked = values.map({value: _role(value) for value in values.unique()})
            marked = marked.mask(~is_line & (values.str.lower() == "supply"), "plants")
            # In a layer of pipes, a line of the type "house" is the pipe to a house.
            wrong = is_line & (named == "pipes") & (marked != "return")
            roles = roles.where(roles.notna() | wrong | (marked == "power"), marked)
    if named or not beside_pipes:
        roles[roles.isna() & is_line] = "pipes"
    if named == "nodes":
        roles[roles.isna()] = "nodes"
    elif not beside_consumers and not (roles == "consumers").any():
        roles[roles.isna() & ~is_line] = "consumers"
    return roles


def sort_features(layers: list[Layer], separate: set[str], report: ImportReport) -> dict[str, list[Layer]]:
    """The features of ``layers`` under each of ``ROLES``, but for the ``separate`` roles, which have other layers.

    A layer that holds a whole network comes first, and the others add to it.
    """
    named = {_layer_role(layer) for layer in layers}
    has_pipes = "pipes" in named
    has_consumers = "consumers" in named | separate
    sorted_layers = [(layer, _feature_roles(layer, has_pipes, has_consumers)) for layer in layers]
    if "plants" in named:  # then a node that is called plant_0 is only where that plant stands
        for layer, roles in sorted_layers:
            if _layer_role(layer) == "nodes":
                roles[roles == "plants"] = "nodes"
    whole = [layer for layer, roles in sorted_layers if set(ROLES) <= set(roles)]
    sorted_layers.sort(key=lambda pair: all(pair[0] is not layer for layer in whole))
    by_role: dict[str, list[Layer]] = {role: [] for role in ROLES}
    for layer, roles in sorted_layers:
        for role, part in layer.frame.groupby(roles.fillna("unknown"), sort=False):
            what = f"{len(part):,} of {layer.place}"
            if role in by_role and role not in separate:
                adds = bool(whole) and layer is not whole[0]
                by_role[str(role)].append(Layer(layer.name, layer.place, part, adds))
            elif role == "return":
                report.assumed.append(f"The return side mirrors the supply side, in place of the return lines: {what}.")
            elif role == "unknown":
                text = f"Features that are not marked as pipes, consumers or plants: {what}."
                if part.geom_type.str.endswith("LineString").any():
                    report.warnings.append(f'{text} To use these lines, put "pipes" into the name of their layer.')
                else:
                    report.skipped.append(text)
            elif role == "consumers":
                text = f"{what} are left out, as consumers are given separately."
                report.warnings.append(f'{text} To have both, give a further layer with "consumers" in its name.')
            elif role == "power":
                report.skipped.append(f"{what}: part of a power grid.")
            else:
                why = "given separately" if role in separate else "not needed, since lines are joined by geometry"
                report.skipped.append(f"{what}: {role} are {why}.")
    return by_role
