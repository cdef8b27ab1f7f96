"""Random distribution grids whose limits bind, and gridheat's optimum beside that of pandapower's AC OPF."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import gridheat as gh


def random_feeder(seed: int) -> Any:
    """case33bw or CIGRE MV, radial or meshed, with other loads and with units that may have reactive power."""
    import pandapower as pp
    import pandapower.networks as networks

    rng = np.random.default_rng(seed)
    is_cigre = seed % 2 == 1
    net = networks.create_cigre_network_mv() if is_cigre else networks.case33bw()
    net.poly_cost = net.poly_cost.iloc[:0]
    exports = rng.random() < 0.5
    if seed % 4 > 1:
        net.switch["closed"], net.line["in_service"] = True, True
    net.load[["p_mw", "q_mvar"]] *= rng.uniform(0.8, 1.1, (len(net.load), 1)) * (0.3 if exports else 0.9)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.96, 1.04
    net.line["max_loading_percent"], net.trafo["max_loading_percent"] = 100.0, 100.0
    net.line["max_i_ka"] = net.line.max_i_ka if is_cigre else rng.uniform(0.15, 0.3)
    net.ext_grid[["min_p_mw", "min_q_mvar"]], net.ext_grid[["max_p_mw", "max_q_mvar"]] = -100.0, 100.0
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    fixed_buses = (6, 11, 14) if is_cigre else (17, 24, 32)
    for bus in [*fixed_buses, *rng.choice(net.bus.index[1:], 2)]:
        size = rng.uniform(3, 6) if is_cigre else rng.uniform(1, 2.5)
        mvar = size * rng.choice([0, 0.2])
        limits = {"min_p_mw": 0, "max_p_mw": size, "min_q_mvar": -mvar, "max_q_mvar": mvar}
        unit = pp.create_sgen(net, bus, 0, controllable=True, **limits)
        pp.create_poly_cost(net, unit, "sgen", rng.uniform(0, 45) if exports else rng.uniform(52, 90))
    return net


def with_ac(net: Any) -> gh.Study:
    power = gh.from_pandapower(net)
    power.graph["ac"] = True
    return gh.Study(power)


def optimum_of_pandapower(net: Any) -> float:
    """The cost of the AC OPF, without voltage angles: from its flat start it fails beside a phase shift.

    Leaving the shifts out changes nothing else on these grids.
    """
    import pandapower as pp

    pp.runopp(net, calculate_voltage_angles=False, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)
    return float(net.res_cost)


def sunny_day() -> gh.Study:
    """mv_oberrhein in 96 steps. All its solar plants may be curtailed, as they would lift the voltage too far."""
    import pandapower.networks as networks

    net = networks.mv_oberrhein("generation")
    sizes = net.sgen[["bus", "p_mw"]]
    net.sgen = net.sgen.iloc[:0]
    net.load["scaling"] = 0.3
    study = with_ac(net)
    assert study.power is not None
    for index, (bus, p_mw) in enumerate(zip(sizes.bus, sizes.p_mw, strict=True)):
        study.power.add_renewable(f"solar_{index}", bus, max_p_mw=3 * p_mw, profile="sun")
    study.power.change("generators", list(study.power.elements("generators")), cost_per_mwh="price")
    study.power.graph |= {"load_profile": "load", "min_vm_pu": 0.95, "max_vm_pu": 1.02}
    hours = np.arange(96) / 4
    swing = np.sin(2 * np.pi * (hours - 6) / 24)
    profiles = {"sun": np.maximum(swing, 0), "load": 1 + 0.3 * swing, "price": 70 - 30 * swing}
    study.profiles = pd.DataFrame(profiles, pd.date_range("2025-06-02", periods=96, freq="15min"))
    return study
