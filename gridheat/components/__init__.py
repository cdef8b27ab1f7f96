"""The kinds of unit, one a file, and all that it takes to write another."""

from importlib import import_module

from gridheat.algebra.builder import Builder
from gridheat.components.base import (
    CO2,
    CONTENT,
    CURTAILED,
    HEAT,
    POWER,
    SHED,
    Component,
    CouplingUnit,
    HeatUnit,
    PowerUnit,
    Quantity,
    Terminal,
    Twin,
)
from gridheat.components.look import Look
from gridheat.components.options import Fuelled, Heater, Plant, Scheduled, Switchable
from gridheat.components.production import Production
from gridheat.components.registry import register
from gridheat.components.storage import Store, add_storage
from gridheat.schema.fields import (
    BusId,
    Ceiling,
    Fraction,
    NonNegative,
    Number,
    Positive,
    Profile,
    Varying,
    VaryingAmount,
)

__all__ = [
    "Builder",
    "Component",
    "CouplingUnit",
    "HeatUnit",
    "Look",
    "PowerUnit",
    "Quantity",
    "Terminal",
    "Twin",
    "register",
]
__all__ += [
    "CO2",
    "CONTENT",
    "CURTAILED",
    "HEAT",
    "POWER",
    "SHED",
    "Fuelled",
    "Heater",
    "Plant",
    "Production",
    "Scheduled",
    "Store",
    "Switchable",
    "add_storage",
]
__all__ += ["BusId", "Ceiling", "Fraction", "NonNegative", "Number", "Positive", "Profile", "Varying", "VaryingAmount"]

# Study files and the console list the kinds in this order.
_FILES = "link generator chp renewable load market battery boiler electric_boiler heat_pump waste_heat tank"
_FILES += " cooler meter reserve_product"
for _name in _FILES.split():
    import_module(f"{__name__}.{_name}")
