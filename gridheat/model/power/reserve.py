"""The reserve that the units hold together (eq. 26–28)."""

from __future__ import annotations

import numpy as np

from gridheat.algebra.advice import down, up
from gridheat.algebra.affine import Limit
from gridheat.algebra.rows import Rows
from gridheat.algebra.system import System
from gridheat.arrays import Floats, Ints
from gridheat.errors import Fault


def add_reserve(system: System, way: str) -> None:
    needed = system.horizon.series([getattr(system.case.power, f"reserve_{way}_mw")])
    held = [values for quantity, values in system.reserves if quantity == f"reserve_{way}_mw"]

    def explain(_: int, steps: Ints, violation: Floats) -> Fault:
        reached = down(max((needed[0, steps] + violation).min(), 0))
        other_way = "widen their limits or ramps"
        if not held:
            other_way = "add a generator with holds_reserve = true: CHPs, batteries and markets hold none"
        return Fault(
            f"the generators lack up to {up(-violation.min())} MW of {way}ward reserve "
            f"{system.horizon.describe(steps)}. "
            f"Lower reserve_{way}_mw to {reached}, or {other_way}.",
            "[power]",
            system.case.origins.get(("generators", ""), ""),
        )

    if needed.any():
        total = system.total([([""] * (len(own.offset) // system.steps), own) for own in held], [""])
        system.attach(f"reserve_{way}", Rows(total, needed, np.inf, Limit(explain, 0.3)))
