"""A PyPSA network as plain tables, from a CSV folder, a netCDF file or a network in memory."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridheat.errors import InputError
from gridheat.reading import read_bytes, refusal
from gridheat.tables.numbers import read_numbers
from gridheat.tables.sheet import MOST_CELLS, Spelling, read_sheet, text_of

COMPONENTS = (
    *("buses", "carriers", "generators", "loads", "storage_units", "stores", "links", "lines", "transformers"),
    *("shunt_impedances", "global_constraints", "processes", "line_types", "transformer_types"),
)
_TEXTS = ("name", "carrier", "type", "model", "control", "snapshot", "sub_network", "pypsa_version")
IN_MEMORY = "the PyPSA network"


@dataclass
class Source:
    """``static`` has a row for each element, by its name. ``series`` and ``snapshots`` have one for each snapshot."""

    place: str
    snapshots: pd.DataFrame
    static: dict[str, pd.DataFrame]
    series: dict[tuple[str, str], pd.DataFrame]
    values: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def load_source(network: Any) -> Source:
    if isinstance(network, str | os.PathLike):
        source = _from_folder(Path(network)) if os.path.isdir(network) else _from_netcdf(Path(network))
    elif hasattr(network, "snapshot_weightings"):
        source = _from_memory(network)
    else:
        needed = "A PyPSA network, its CSV folder or its netCDF file is needed"
        raise InputError(f"{needed}, not a {type(network).__name__}.")
    if {"period", "timestep"} & {*source.snapshots} or any("scenario" in table for table in source.static.values()):
        raise refusal(source.place, "has investment periods or scenarios. Export one of them by itself.")
    if "buses" not in source.static:
        raise refusal(source.place, "has no buses, and so is no PyPSA network.")
    for component, table in source.static.items():
        if table.index.has_duplicates:
            twice = table.index[table.index.duplicated()][0]
            raise refusal(source.place, f'two of its {component} are named "{twice}".')
    for (component, attribute), table in source.series.items():
        if len(table) != len(source.snapshots):
            cause = f"{component}-{attribute} has {len(table)} rows, but there are {len(source.snapshots)} snapshots."
            raise refusal(source.place, cause)
    return source


def holds_pypsa(path: Path) -> bool:
    if not os.path.isdir(path):
        return path.suffix.lower() == ".nc"
    return {"buses.csv", "snapshots.csv"} <= {name.lower() for name in os.listdir(path)}


def _from_folder(folder: Path) -> Source:
    source = Source(str(folder), pd.DataFrame({"snapshot": ["now"]}), {}, {})
    for path in sorted(path for path in folder.iterdir() if path.suffix.lower() == ".csv"):
        component, _, attribute = path.stem.lower().partition("-")
        if component not in (*COMPONENTS, "snapshots", "network"):
            continue
        table = _read_csv(path, source.notes, is_series=bool(attribute))
        if component == "network":
            source.values = next(iter(table.to_dict("records")), {})
        elif component == "snapshots":
            source.snapshots = table.rename(columns={"name": "snapshot"})
        elif attribute:
            source.series[component, attribute] = table.set_index(table.columns[0])
        else:
            source.static[component] = table.set_index("name" if "name" in table else table.columns[0])
    labels = source.snapshots.get("snapshot", pd.Series()).tolist()
    for key, table in source.series.items():  # rows that are named by their snapshot may stand in any order
        if table.index.is_unique and len(table) == len(labels) and set(table.index) == set(labels):
            source.series[key] = table.loc[labels]
    return source


def _read_csv(path: Path, notes: list[str], is_series: bool) -> pd.DataFrame:
    """Cells that are no number stay text, and empty ones are NaN."""
    sheet = read_sheet(path, str(path), Spelling(), "")
    has_title = len(sheet.rows) > 1 and len(sheet.rows[0][1]) == 1 < len(sheet.rows[1][1])
    header_at = 1 if has_title else 0
    header = [text_of(cell) for cell in sheet.rows[header_at][1]]
    body = sheet.rows[header_at + 1 :]
    if longer := [number for number, cells in body if len(cells) > len(header)]:
        raise refusal(sheet.at(longer[0]), "has more cells than the header.")
    header = header if is_series else [name.lower() for name in header]
    columns = {name: [cells[at] if at < len(cells) else "" for _, cells in body] for at, name in enumerate(header)}
    texts = {header[0], *(name for name in header if not is_series and (name in _TEXTS or name.startswith("bus")))}
    numeric = {name: cells for name, cells in columns.items() if name not in texts}
    columns |= read_numbers(sheet, numeric, [number for number, _ in body])
    notes += sheet.notes
    return pd.DataFrame({name: [np.nan if cell == "" else cell for cell in cells] for name, cells in columns.items()})


def _from_netcdf(path: Path) -> Source:
    place = str(path)
    data = read_bytes(path, place)
    try:
        import netCDF4
    except ImportError:
        raise refusal(place, 'a netCDF file needs: pip install "gridheat[netcdf]"') from None
    try:
        with netCDF4.Dataset("network", memory=data) as file:
            file.set_auto_mask(False)
            if sum(int(np.prod(variable.shape, dtype=float)) for variable in file.variables.values()) > MOST_CELLS:
                raise refusal(place, f"has more than {MOST_CELLS:,} values, which is the limit.")
            arrays = {name: _array(variable) for name, variable in file.variables.items()}
            values = {name.removeprefix("network_"): file.getncattr(name) for name in file.ncattrs()}
        return _from_arrays(place, arrays, values)
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        raise refusal(place, f"is no netCDF file of PyPSA, or it is damaged: {error}") from None


def _array(variable: Any) -> Any:
    values = np.asarray(variable[:])
    unit, since, start = str(getattr(variable, "units", "")).partition(" since ")
    if since:
        return pd.Timestamp(start) + pd.to_timedelta(values, unit)
    return values


def _from_arrays(place: str, arrays: dict[str, Any], values: dict[str, Any]) -> Source:
    def named(prefix: str) -> dict[str, Any]:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    snapshots = pd.DataFrame({"snapshot": arrays.get("snapshots", ["now"])} | named("snapshots_"))
    source = Source(place, snapshots, {}, {}, values)
    if "scenario" in arrays:
        snapshots["period"] = 0  # so that load_source refuses it
        return source
    for component in COMPONENTS:
        if f"{component}_i" not in arrays:
            continue
        variables = named(f"{component}_")
        columns = {name: column for name, column in variables.items() if name != "i" and not name.startswith("t_")}
        source.static[component] = pd.DataFrame(columns, variables["i"].astype(str))
        for name, array in variables.items():
            if name.startswith("t_") and f"{name}_i" in variables:
                source.series[component, name[2:]] = pd.DataFrame(array, columns=variables[f"{name}_i"].astype(str))
    return source


def _from_memory(network: Any) -> Source:
    source = Source(IN_MEMORY, network.snapshot_weightings.reset_index(), {}, {})
    source.values = {name: getattr(network, name, "") for name in ("name", "pypsa_version", "srid")}
    if getattr(network, "has_scenarios", False):
        source.snapshots["period"] = 0  # so that load_source refuses it
    for component in COMPONENTS:
        with suppress(AttributeError):
            source.static[component] = getattr(network, component).rename(index=str)
            series = getattr(network, f"{component}_t").items()
            source.series |= {(component, name): table.rename(columns=str) for name, table in series if not table.empty}
    return source
