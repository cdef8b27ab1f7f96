"""The parts of Pyomo that gridheat cannot solve. Each is refused by name, and none is ever left out."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pyomo.core import Var

from gridheat.errors import Fault, InputError

_UNDERSTOOD = {"Var", "Constraint", "Objective", "Expression", "Block", "Param", "Suffix", "BooleanVar"}
_UNDERSTOOD |= {"Set", "RangeSet", "SetOf", "BuildAction", "BuildCheck"}
_REMEDIES = {
    "SOSConstraint": ' Write it with binaries. A Piecewise does so with pw_repn="INC".',
    "Disjunct": ' Apply TransformationFactory("gdp.bigm") to the model first.',
    "Disjunction": ' Apply TransformationFactory("gdp.bigm") to the model first.',
    "LogicalConstraint": ' Apply TransformationFactory("core.logical_to_linear") to the model first.',
}


def refusal(component: Any, cause: str) -> InputError:
    return InputError(Fault(cause, f'{component.ctype.__name__} "{component.name}"'))


def refuse_unknown_kinds(components: Iterable[Any]) -> None:
    for component in components:
        if (kind := component.ctype.__name__) not in _UNDERSTOOD and component.active:
            raise refusal(component, f"gridheat cannot solve this kind of component.{_REMEDIES.get(kind, '')}")


def is_integer(variable: Var) -> bool:
    if not variable.is_continuous() and not variable.is_integer():
        raise refusal(variable, "its domain is neither a range of reals nor one of integers.")
    return variable.is_integer()
