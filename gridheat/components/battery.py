"""Batteries."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gridheat.algebra.affine import Solution
from gridheat.algebra.builder import Builder
from gridheat.arrays import cells_of
from gridheat.components.base import RESERVES, PowerUnit, Twin
from gridheat.components.look import YELLOW, Look
from gridheat.components.options import HoldsReserve, Scheduled
from gridheat.components.registry import register
from gridheat.components.reserve import reserves
from gridheat.components.storage import Store, add_storage, limit_by_content
from gridheat.schema.fields import Fraction, NonNegative, later


@register
@dataclass(frozen=True)
class Battery(PowerUnit, Store, Scheduled):
    """A store of power. It does not charge and discharge in the same step, unless it has both_ways."""

    noun, table = "battery", "batteries"
    twin = Twin("storage")
    look = Look(YELLOW, 4, doing=("discharging", "charging"))
    quantities = RESERVES
    _: KW_ONLY
    charge_efficiency: Annotated[Fraction, Field(gt=0), "Share of the power drawn that is stored."] = 1.0
    discharge_efficiency: Annotated[Fraction, Field(gt=0), "Share of the energy taken that is fed in."] = 1.0
    cost_per_mwh: Annotated[NonNegative, "Cost of wear, per MWh discharged."] = 0.0
    holds_reserve: HoldsReserve = later(False)
    both_ways: Annotated[bool, "Whether it may charge and discharge at once to burn power, as in PyPSA."] = later(False)

    @classmethod
    def build(cls, builder: Builder) -> None:
        """The store gains charge_efficiency × charge, and gives up discharge / discharge_efficiency."""
        most_in, most_out = builder.series("max_charge_mw"), builder.series("discharge_limit_mw")
        charge = builder.variables("charge", 0, most_in)
        discharge = builder.variables("discharge", 0, most_out)
        inward, outward = builder.series("charge_efficiency"), builder.series("discharge_efficiency")
        add_storage(builder, lambda i, t: inward[i, t] * charge[i, t] - discharge[i, t] / outward[i, t])
        builder.pay(discharge, builder.series("cost_per_mwh"))
        builder.define("p_mw", discharge - charge)
        for held in reserves(builder, most_in + most_out):
            holders = held.holders
            called = (discharge - charge)[cells_of(holders, builder.steps)] + held.mw * held.sign
            builder.rows(f"headroom_{held.direction}", called, -most_in[holders], most_out[holders])
            content_per_mwh = -1 / outward[holders] if held.sign > 0 else inward[holders]
            limit_by_content(builder, held.direction, holders, held.mwh * content_per_mwh)
        is_lossy = (inward * outward)[:, 0] < 1
        unguarded = is_lossy & (builder.series("both_ways")[:, 0] == 0)

        def forbid_both_at_once(solution: Solution | None) -> list[Any]:
            """At a negative price, a lossy battery would burn power. One that does so gets binaries that stop it."""
            both = solution is None or np.minimum(solution.of(charge.var), solution.of(discharge.var)).max(1) > 1e-7
            burning = np.flatnonzero(both & unguarded).tolist()
            if not burning:
                return []
            unguarded[burning] = False
            guard = Builder(builder.system, builder.system.new_block("one_way"), burning)
            charging = guard.variables("charging", 0, 1, binary=True)

            def charge_limit(row: int, t: int) -> Any:
                return charge[burning[row], t] <= most_in[burning[row], t] * charging[row, t]

            def discharge_limit(row: int, t: int) -> Any:
                return discharge[burning[row], t] <= most_out[burning[row], t] * (1 - charging[row, t])

            guard.constraint("inward", charge_limit)
            guard.constraint("outward", discharge_limit)
            return [guard.block]

        builder.system.checks.append(forbid_both_at_once)
