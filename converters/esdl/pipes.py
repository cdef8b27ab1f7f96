"""The size, the loss and the wall of an ESDL pipe."""

from __future__ import annotations

import re
from collections.abc import Callable
from math import dist, log, pi

from gridheat.converters.esdl.document import Asset, Document
from gridheat.converters.gis.catalogue import diameter_of, loss_of
from gridheat.schema.rows import Row

USUAL_DN = 200  # as in MESIDO
COVER_M = 1.0
SOIL_W_PER_M_K = 2.3
METAL_W_PER_M_K = 10.0  # an innermost layer that conducts better is a steel wall
STEEL_J_PER_M3_K = 3.7e6
SAME_SIZE = 0.05  # the share by which a DN may differ from the innerDiameter without a warning
ODD_LOSS = 5  # the factor by which a loss may differ from a usual pipe's without a warning
Tell = Callable[[str, str, object], None]  # a part of the import report, what holds, and for whom


def pipe_fields(document: Document, pipe: Asset, twin: Asset | None, tell: Tell) -> Row:
    """A pipe without a material has that of its ``twin``."""
    if (length_m := pipe.number("length")) is None:
        raise pipe.refusal("its length is missing.")
    diameter_m = _diameter_m(pipe, tell)
    fields: Row = {"length_m": length_m, "diameter_m": diameter_m}
    if len(points := pipe.points()) > 2 and dist(points[0], points[-1]) > 0:
        fields["route"] = points
    if (roughness_m := pipe.number("roughness")) is not None:
        fields["roughness_mm"] = 1000 * roughness_m
    if not (layers := _layers(document, pipe) or (twin and _layers(document, twin))):
        tell("assumed", "Without a material, so with the loss of a usual pre-insulated pipe", pipe.name)
        return fields | {"loss_w_per_m_k": loss_of(diameter_m)}
    wall_m, wall_conductivity = layers[0]
    if wall_conductivity > METAL_W_PER_M_K:
        fields["wall_j_per_m_k"] = round(STEEL_J_PER_M3_K * pi * wall_m * (diameter_m + wall_m))
    resistance = 0.0
    radius_m = diameter_m / 2
    for width_m, conductivity in layers:
        resistance += log(1 + width_m / radius_m) / conductivity
        radius_m += width_m
    resistance += log(2 * (COVER_M + radius_m) / radius_m) / SOIL_W_PER_M_K
    tell("assumed", f"Buried under {COVER_M:g} m of soil that conducts {SOIL_W_PER_M_K:g} W/(m K)", pipe.name)
    if not 1 / ODD_LOSS < 2 * pi / resistance / loss_of(diameter_m) < ODD_LOSS:
        what = f"Its loss is over {ODD_LOSS:g} times a usual pipe's, or under 1/{ODD_LOSS:g}. Check the material of"
        tell("warnings", what, pipe.name)
    return fields | {"loss_w_per_m_k": round(2 * pi / resistance, 4)}


def _diameter_m(pipe: Asset, tell: Tell) -> float:
    inner_m = pipe.number("innerDiameter")
    nominal = re.fullmatch(r"DN(\d{1,4})", pipe.element.get("diameter", ""))
    if inner_m and inner_m < 0:
        raise pipe.refusal(f"its innerDiameter is {inner_m:g}, but must lie above 0.")
    if inner_m and nominal and abs(diameter_of(int(nominal[1])) / inner_m - 1) > SAME_SIZE:
        tell("warnings", "The DN does not fit the innerDiameter, which is taken", pipe.name)
    if not inner_m and not (nominal and int(nominal[1])):
        tell("warnings", f"Without a size, so taken as DN{USUAL_DN}", pipe.name)
        return diameter_of(USUAL_DN)
    return inner_m or diameter_of(int(nominal[1] if nominal else USUAL_DN))


def _layers(document: Document, pipe: Asset) -> list[tuple[float, float]]:
    """The width and conductivity of each layer, from the inside out. Empty if any layer lacks one of the two."""
    material = document.resolved(pipe.element.find("material"))
    if material is None:
        return []
    layers = []
    for component in material.findall("component"):
        matter = document.resolved(component.find("matter"))
        conductivity = None if matter is None else pipe.number("thermalConductivity", matter)
        layers.append((pipe.number("layerWidth", component) or 0.0, conductivity or 0.0))
    return layers if all(min(layer) > 0 for layer in layers) else []
