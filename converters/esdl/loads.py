"""The loads of an ESDL file's demands: from a table beside it, or from the profiles on their ports."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element

import pandas as pd

from gridheat.converters.esdl.document import WATT_HOURS, Asset, Document, kind_of
from gridheat.converters.esdl.pipes import Tell
from gridheat.reading import refusal
from gridheat.tables.downloads import read_time_table

HOURS_A_YEAR = 8760


class Loads:
    """``profiles`` gathers each varying load as a share of its peak, under the name of its asset."""

    def __init__(self, document: Document, table: pd.DataFrame | str | Path | None, tell: Tell) -> None:
        self._document = document
        self._tell = tell
        self._place = "profiles"
        frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame()
        if isinstance(table, str | Path):
            self._place = str(table)
            frame = read_time_table(table, notes=document.notes)
        self._unused = {str(name).strip(): column for name, column in frame.items()}
        self.profiles: dict[str, pd.Series] = {}

    def of(self, asset: Asset) -> tuple[float, str | None]:
        """The asset's peak load in MW, and the name of its profile if the load varies."""
        key = next((key for key in (asset.element.get("id", ""), asset.name) if key in self._unused), None)
        watts = self._on_port(asset) if key is None else self._unused.pop(key)
        if not isinstance(watts, pd.Series):
            return watts / 1e6, None
        if (missing := pd.to_numeric(watts, errors="coerce").isna() | (watts < 0)).any():
            cause = f"its load is missing or negative at {watts.index[missing][0]}."
            raise refusal(self._place if key else asset.place, cause, f'{asset.kind} "{asset.name}"')
        self.profiles[asset.name] = watts / (watts.max() or 1)
        return float(watts.max()) / 1e6, asset.name

    def table(self) -> pd.DataFrame | None:
        for name in self._unused:
            self._tell("skipped", f"Columns of {Path(self._place).name} that are the load of no demand", name)
        if not self.profiles:
            return None
        first, *others = self.profiles
        if odd := [name for name in others if not self.profiles[name].index.equals(self.profiles[first].index)]:
            raise refusal(self._document.place, f'the loads of "{first}" and "{odd[0]}" have other times.')
        return pd.DataFrame(self.profiles)

    def _on_port(self, asset: Asset) -> float | pd.Series:
        """The load in W, from the first profile on the asset's ports."""
        profiles = [profile for port in asset.ports for profile in port.element.findall("profile")]
        if not profiles:
            what = "No load is given, as power is only a capacity. Give profiles, or a heat_mw, for"
            self._tell("warnings", what, asset.name)
            return 0.0
        profile = profiles[0]
        times, unit, *_ = self._document.unit_of(profile)
        if kind_of(profile) == "SingleValue":
            if unit in WATT_HOURS:
                self._tell("assumed", "The energy is that of a year, drawn evenly", asset.name)
            return (asset.number("value", profile) or 0.0) * times * WATT_HOURS.get(unit, HOURS_A_YEAR) / HOURS_A_YEAR
        if unit in WATT_HOURS:
            raise asset.refusal(f"its profile is in {unit}, but a load over time must be in WATT.")
        if kind_of(profile) in ("TimeSeriesProfile", "DateTimeProfile"):
            return _series(asset, profile) * times
        what = (
            "The load lies in a database, which is not contacted. Its multiplier stands for it until you give profiles"
        )
        self._tell("warnings", what, asset.name)
        return (asset.number("multiplier", profile) or 1.0) * times


def _series(asset: Asset, profile: Element) -> pd.Series:
    elements = profile.findall("element")
    if elements:
        texts = [element.get("value", "0") for element in elements]
    else:
        texts = [entry.text or "" for entry in profile.findall("values")] or profile.get("values", "").split()
    values = [asset.parsed(text, "a value of its profile") for text in texts]
    try:
        if elements:
            starts = [element.attrib["from"] for element in elements]
            return pd.Series(values, pd.to_datetime(starts, format="ISO8601", utc=True))
        first = pd.to_datetime(profile.attrib["startDateTime"], format="ISO8601", utc=True)
        step = pd.Timedelta(seconds=asset.number("timestep", profile) or 3600)
        return pd.Series(values, pd.date_range(first, periods=len(values), freq=step), float)
    except (KeyError, ValueError, OverflowError):
        raise asset.refusal("the times of its profile are missing, or are not in ISO 8601.") from None
