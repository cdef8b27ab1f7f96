"""Schedule a power grid and district-heating networks together.

The names in ``__all__`` and those of ``gridheat.topology`` and ``gridheat.networks`` are the public
interface. Each is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "Fault": "errors",
    "GridheatError": "errors",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "StoppedError": "errors",
    "HeatNetwork": "graphs.networks",
    "PowerNetwork": "graphs.networks",
    "Study": "graphs.study",
}
__all__ = list(_HOMES)

if TYPE_CHECKING:
    from gridheat.errors import Fault as Fault
    from gridheat.errors import GridheatError as GridheatError
    from gridheat.errors import InfeasibleError as InfeasibleError
    from gridheat.errors import InputError as InputError
    from gridheat.errors import StoppedError as StoppedError
    from gridheat.graphs.networks import HeatNetwork as HeatNetwork
    from gridheat.graphs.networks import PowerNetwork as PowerNetwork
    from gridheat.graphs.study import Study as Study
else:

    def __getattr__(name: str) -> Any:
        if name in ("networks", "topology"):
            return import_module(f"gridheat.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'gridheat' has no attribute {name!r}")
        return getattr(import_module(f"gridheat.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted([*__all__, "networks", "topology"])
