from copy import deepcopy

import pytest


@pytest.fixture(scope="session")
def loaded_case9():
    import pandapower.networks

    return pandapower.networks.case9()


@pytest.fixture
def case9(loaded_case9):
    return deepcopy(loaded_case9)


@pytest.fixture
def awkward_net():
    """A mesh with every kind of branch and unit, and with gaps in its indices."""
    import pandapower as pp

    net = pp.create_empty_network(sn_mva=7)
    a, b, c, d, e, f, off = (
        pp.create_bus(net, kv, index=3 * i + 1, name=f"bus {i}", geodata=(i, 2 * i))
        for i, kv in enumerate([110, 110, 20, 20, 10, 20, 20])
    )
    net.bus.loc[off, "in_service"] = False
    pp.create_ext_grid(net, a)
    for start, end, more in (
        (a, b, {"parallel": 2}),
        (c, d, {"index": 9}),
        (c, d, {}),
        (d, off, {}),
        (a, b, {"in_service": False}),
        (c, f, {}),
    ):
        pp.create_line_from_parameters(net, start, end, 4, 0.1, 0.3, 10, 0.4, max_loading_percent=80, df=0.9, **more)
    pp.create_switch(net, d, 10, "l", closed=False)
    pp.create_switch(net, d, f, "b")
    pp.create_switch(net, c, f, "b", z_ohm=2.0)
    pp.create_switch(net, c, d, "b", closed=False)
    tap = {"tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1.5, "tap_min": -9, "tap_max": 9}
    for bus, side, kind, degree in (
        (c, "hv", "Ratio", 0),
        (d, "lv", "Ratio", 30),
        (c, "lv", "Ideal", 0),
        (d, "hv", None, 0),
    ):
        more = tap | {"tap_side": side, "tap_changer_type": kind, "tap_step_degree": degree}
        pp.create_transformer_from_parameters(net, a, bus, 40, 112, 21, 0.3, 12, 20, 0.5, shift_degree=2, **more)
    for _ in range(2):
        pp.create_transformer3w(net, b, d, e, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_switch(net, d, 1, "t3", closed=False)
    pp.create_impedance(net, b, c, 0.01, 0.3, 25)
    pp.create_load(net, e, 9, scaling=0.8, name="mill")
    pp.create_load(net, off, 5)
    pp.create_sgen(net, f, 3, scaling=0.5)
    pp.create_gen(net, c, 4, scaling=0.5)
    pp.create_storage(net, d, 1, 5)
    pp.create_shunt(net, c, 1, p_mw=0.2, vn_kv=21, step=2, max_step=3)
    pp.create_ward(net, d, 1, 0, 0.5, 0)
    pp.create_xward(net, b, 2, 0, 0.25, 0, 0, 10, 1)
    pp.create_motor(net, e, 1, 0.9, efficiency_percent=90, loading_percent=70)
    pp.create_dcline(net, b, f, 3, 2, 0.1, 1, 1)
    return net
