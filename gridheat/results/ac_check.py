"""The verdict of pandapower's AC power flow on a schedule with ac."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gridheat.errors import StoppedError
from gridheat.schema.case import Case
from gridheat.schema.power import Line
from gridheat.topology.voltage_control import bands

TOLERATED_PU = 1e-4
TOLERATED_PERCENT = 0.1
TOLERATED_SLACK = 1e-4  # of the power that the buses feed in and draw
AC_FIGURES = "ac_voltage_error_pu", "ac_voltage_breach_pu", "ac_overload_percent"


def check_ac(case: Case, tables: Mapping[str, pd.DataFrame]) -> dict[str, float]:
    """The figures for the summary. Raises if the schedule fails."""
    if not case.has_ac_grid():
        return {}
    from gridheat.converters.power.all_steps import run_power_flows

    if (power_flows := run_power_flows(case, tables)) is None:
        raise StoppedError("pandapower finds no AC power flow for the schedule, so it is withheld. Please report this.")
    limited = [line for line in case[Line] if line.rated_mva < np.inf]
    allowed_percent = [100 * line.limit_mw / line.rated_mva if 0 < line.limit_mw < np.inf else 100 for line in limited]
    excess_percent = power_flows.loading_percent[[line.name for line in limited]].to_numpy() - allowed_percent
    error_pu = _largest(np.abs(power_flows.vm_pu - tables["bus_vm_pu"].to_numpy()))
    breach_pu = _largest(np.abs(power_flows.vm_pu - power_flows.vm_pu.clip(*bands(case))))
    overload = _largest(excess_percent * [line.rated_mva > 0 for line in limited])
    slack = _largest(power_flows.slack_mva / (_throughput_mw(tables) + 1e-3))
    if not (max(error_pu, breach_pu) <= TOLERATED_PU and overload <= TOLERATED_PERCENT and slack <= TOLERATED_SLACK):
        misses = f"{max(error_pu, breach_pu):.2g} p.u., {overload:.2g} % of a rating and {slack:.2g} of the power"
        raise StoppedError(
            f"pandapower's AC power flow is off by {misses}, so the schedule is withheld. Please report this."
        )
    return dict(zip(AC_FIGURES, (error_pu, breach_pu, overload), strict=True))


def _largest(values: np.ndarray) -> float:
    """NaN if any value is NaN, so that the check fails."""
    return float(values.max(initial=0))


def _throughput_mw(tables: Mapping[str, pd.DataFrame]) -> np.ndarray:
    return np.hypot(tables["bus_injection_mw"].to_numpy(), tables["bus_injection_mvar"].to_numpy()).sum(axis=1)
