"""The reactive power of the units on the grid. It counts as their power does: fed in by some, and drawn by others."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Annotated

from pydantic import Field

from gridheat.schema.fields import Element, for_ac
from gridheat.schema.power import PerUnitVoltage


@dataclass(frozen=True, kw_only=True)
class Reactive(Element):
    """What every unit at a bus has for a plan with ac, and for an AC power flow."""

    power_factor: Annotated[
        float, Field(ge=-1, le=1), "cos φ. Reactive power flows the way of its power, or against it if negative."
    ] = for_ac(1.0)
    min_q_mvar: Annotated[Annotated[float, Field(lt=inf)] | None, "With max_q_mvar, a range for the plan."] = for_ac(
        None
    )
    max_q_mvar: Annotated[Annotated[float, Field(gt=-inf)] | None, "Its upper end; may be inf."] = for_ac(None)
    vm_pu: Annotated[PerUnitVoltage | None, "The voltage that it holds at its bus, within any range."] = for_ac(None)
    fixed_vm: Annotated[bool, "If false, the plan chooses that voltage."] = for_ac(True)

    def faults(self) -> Iterator[str]:
        if not self._has_reactive_fields:
            return
        yield from self._ordered("min_q_mvar", "max_q_mvar")
        if self.power_factor == 0:
            yield "power_factor is 0. For reactive power alone, give min_q_mvar and max_q_mvar."
        if self.vm_pu is None and (self.min_q_mvar is None) != (self.max_q_mvar is None):
            yield "it needs both min_q_mvar and max_q_mvar."
        if self._range_mvar and abs(self.power_factor) != 1:
            yield "it has a power_factor, and a range of reactive power or a vm_pu too. Give one of them."

    @property
    def _has_reactive_fields(self) -> bool:
        """False if a user's kind overrides one of these fields, which then means something else."""
        declared = vars(Reactive)["__dataclass_fields__"]
        return all(self.__dataclass_fields__[name] is declared[name] for name in declared)

    @property
    def _range_mvar(self) -> tuple[float, float] | None:
        if not self._has_reactive_fields or (self.min_q_mvar, self.max_q_mvar, self.vm_pu) == (None, None, None):
            return None
        least, most = self.min_q_mvar, self.max_q_mvar
        return -inf if least is None else least, inf if most is None else most

    @property
    def _held_vm_pu(self) -> float | None:
        return self.vm_pu if self._has_reactive_fields else None

    @property
    def _mvar_per_mw(self) -> float:
        return (1 - self.power_factor**2) ** 0.5 / self.power_factor if self._has_reactive_fields else 0.0
