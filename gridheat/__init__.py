"""Schedule a power grid and district-heating networks together.

The names in ``__all__`` and those of ``gridheat.components``, ``gridheat.topology`` and ``gridheat.networks`` are
the public interface. Each is imported when it is first used, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridheat.clone import find_top_level_packages
from gridheat.version import __version__ as __version__

find_top_level_packages()

_EXPORTS = {
    "errors": ["Fault", "GridheatError", "InfeasibleError", "InputError", "StoppedError"],
    "notes": ["Note"],
    "converters.heat.importer": ["from_pandapipes"],
    "converters.power.importer": ["from_pandapower"],
    "converters.study_reader": ["read_study"],
    "converters.study_writer": ["write_study"],
    "converters.history": ["draw_scenarios"],
    "converters.gis.importer": ["from_gis"],
    "converters.esdl.importer": ["from_esdl"],
    "converters.pypsa.importer": ["from_pypsa"],
    "converters.pypsa.exporter": ["to_pypsa"],
    "converters.gis.exporter": ["to_gis", "to_geodataframes"],
    "report.study_map": ["map_of"],
    "converters.heat.exporter": ["to_pandapipes"],
    "converters.power.exporter": ["to_pandapower"],
    "forecasting.load": ["forecast_load"],
    "calibration.calibrate": ["calibrate"],
    "calibration.result": ["Calibration"],
    "graphs.networks": ["HeatNetwork", "PowerNetwork"],
    "graphs.study": ["Study"],
    "runs.solve": ["solve"],
    "runs.build_model": ["build_model"],
    "runs.clear": ["clear"],
    "runs.compare": ["compare"],
    "results.comparison": ["Comparison"],
    "runs.simulate": ["simulate"],
    "runs.cross_check": ["cross_check", "CrossCheck"],
    "runs.split": ["split"],
    "runs.serve": ["serve"],
    "runs.rolling.roll": ["roll"],
    "runs.backtesting.backtest": ["backtest"],
    "results.backtest": ["Backtest"],
    "runs.batch": ["solve_many", "Batch"],
    "results.result": ["Result", "read_result"],
    "results.state": ["PipeState"],
    "results.plant_state": ["State"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = list(_HOMES)
_PACKAGES = ("components", "networks", "topology")

if TYPE_CHECKING:
    from gridheat import components as components
    from gridheat import networks as networks
    from gridheat import topology as topology
    from gridheat.calibration.calibrate import calibrate as calibrate
    from gridheat.calibration.result import Calibration as Calibration
    from gridheat.converters.esdl.importer import from_esdl as from_esdl
    from gridheat.converters.gis.exporter import to_geodataframes as to_geodataframes
    from gridheat.converters.gis.exporter import to_gis as to_gis
    from gridheat.converters.gis.importer import from_gis as from_gis
    from gridheat.converters.heat.exporter import to_pandapipes as to_pandapipes
    from gridheat.converters.heat.importer import from_pandapipes as from_pandapipes
    from gridheat.converters.history import draw_scenarios as draw_scenarios
    from gridheat.converters.power.exporter import to_pandapower as to_pandapower
    from gridheat.converters.power.importer import from_pandapower as from_pandapower
    from gridheat.converters.pypsa.exporter import to_pypsa as to_pypsa
    from gridheat.converters.pypsa.importer import from_pypsa as from_pypsa
    from gridheat.converters.study_reader import read_study as read_study
    from gridheat.converters.study_writer import write_study as write_study
    from gridheat.errors import Fault as Fault
    from gridheat.errors import GridheatError as GridheatError
    from gridheat.errors import InfeasibleError as InfeasibleError
    from gridheat.errors import InputError as InputError
    from gridheat.errors import StoppedError as StoppedError
    from gridheat.forecasting.load import forecast_load as forecast_load
    from gridheat.graphs.networks import HeatNetwork as HeatNetwork
    from gridheat.graphs.networks import PowerNetwork as PowerNetwork
    from gridheat.graphs.study import Study as Study
    from gridheat.notes import Note as Note
    from gridheat.report.study_map import map_of as map_of
    from gridheat.results.backtest import Backtest as Backtest
    from gridheat.results.comparison import Comparison as Comparison
    from gridheat.results.plant_state import State as State
    from gridheat.results.result import Result as Result
    from gridheat.results.result import read_result as read_result
    from gridheat.results.state import PipeState as PipeState
    from gridheat.runs.backtesting.backtest import backtest as backtest
    from gridheat.runs.batch import Batch as Batch
    from gridheat.runs.batch import solve_many as solve_many
    from gridheat.runs.build_model import build_model as build_model
    from gridheat.runs.clear import clear as clear
    from gridheat.runs.compare import compare as compare
    from gridheat.runs.cross_check import CrossCheck as CrossCheck
    from gridheat.runs.cross_check import cross_check as cross_check
    from gridheat.runs.rolling.roll import roll as roll
    from gridheat.runs.serve import serve as serve
    from gridheat.runs.simulate import simulate as simulate
    from gridheat.runs.solve import solve as solve
    from gridheat.runs.split import split as split
else:

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return import_module(f"gridheat.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module 'gridheat' has no attribute {name!r}")
        return getattr(import_module(f"gridheat.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted([*__all__, *_PACKAGES])
