"""Lines of a study as pandapower's lines, or as its transformers where they change the voltage or its angle."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from math import inf, nan, pi, sqrt
from typing import Any

import numpy as np
import pandapower as pp

from gridheat.schema.power import Line

UNLIMITED_MVA = 1e6


def add_lines(
    net: Any, lines: Sequence[Line], index: Mapping[Hashable, int], base_mva: float
) -> Iterator[tuple[str, int, str]]:
    """Add ``lines`` to ``net``, and yield the table, index and name of each."""
    kv = dict(zip(index, net.bus.vn_kv[list(index.values())], strict=True))
    is_plain = [kv[line.from_bus] == kv[line.to_bus] and not _transforms(line) for line in lines]
    for table, add in (("line", _add_plain), ("trafo", _add_transformers)):
        if chosen := [line for line, plain in zip(lines, is_plain, strict=True) if plain == (table == "line")]:
            ends = [index[line.from_bus] for line in chosen], [index[line.to_bus] for line in chosen]
            mva = np.array([min(line.rated_mva, UNLIMITED_MVA) or 1e-9 for line in chosen])
            percent = [_max_loading_percent(line) for line in chosen]
            series = np.array([complex(line.r_pu, line.x_pu) / line.ratio for line in chosen]) / base_mva
            shunt = np.array([complex(line.g_pu, line.b_pu) for line in chosen]) * base_mva
            made = add(net, chosen, ends, mva, series, shunt)
            net[table].loc[made, "name"] = [line.name for line in chosen]
            net[table].loc[made, "max_loading_percent"] = percent
            yield from ((table, number, line.name) for number, line in zip(made, chosen, strict=True))


def _transforms(line: Line) -> bool:
    return (line.shift_degree, line.ratio, line.rated_from_pu, line.rated_to_pu) != (0, 1, 1, 1)


def _max_loading_percent(line: Line) -> float:
    if line.limit_mw == inf:
        return nan
    return 100 * line.limit_mw / line.rated_mva if line.rated_mva else 100


def _add_plain(net: Any, lines: Sequence[Line], ends: Any, mva: Any, series: Any, shunt: Any) -> Any:
    """``series`` and ``shunt`` are on a base of 1 MVA."""
    kv = net.bus.vn_kv[ends[0]].to_numpy()
    ohm, siemens = series * kv**2, shunt / kv**2
    nf = 1e9 * siemens.imag / (2 * pi * net.f_hz)
    ka = mva / (sqrt(3) * kv)
    return pp.create_lines_from_parameters(net, *ends, 1.0, ohm.real, ohm.imag, nf, ka, g_us_per_km=1e6 * siemens.real)


def _add_transformers(net: Any, lines: Sequence[Line], ends: Any, mva: Any, series: Any, shunt: Any) -> Any:
    """pandapower takes a T circuit, whose shunt can neither be capacitive nor feed power. Those go to the buses."""
    ratio, high, low = np.array([(line.ratio, line.rated_from_pu, line.rated_to_pu) for line in lines]).T
    if (apart := (shunt.imag > 0) | (shunt.real < 0)).any():
        drawn = np.append(shunt / ratio**2, shunt)[np.tile(apart, 2)].conj() / 2
        pp.create_shunts(net, np.append(*ends)[np.tile(apart, 2)], drawn.imag, drawn.real)
    to_t = 1 + series * shunt * ~apart / 4
    series = 100 * series / to_t * mva / low**2
    shunt = shunt * ~apart * to_t * low**2
    kv = [net.bus.vn_kv[buses].to_numpy() * rated for buses, rated in zip(ends, (high, low), strict=True)]
    vkr_percent = series.real
    vk_percent = np.abs(series) * np.sign(series.imag)
    pfe_kw = 1000 * shunt.real
    i0_percent = 100 * np.abs(shunt) / mva
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_changer_type": "Ratio"}
    return pp.create_transformers_from_parameters(
        net,
        *ends,
        mva,
        *kv,
        vkr_percent,
        vk_percent,
        pfe_kw,
        i0_percent,
        shift_degree=[line.shift_degree for line in lines],
        tap_step_percent=100 * (ratio * low / high - 1),
        **tap,
    )
