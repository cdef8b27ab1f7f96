"""``bids.csv``: a row a period, with pairs of price and MW, as exchanges take curves."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import pandas as pd

from gridheat.files import as_text, from_text, write_csv
from gridheat.reading import refusal
from gridheat.tables.joining import when

BIDS_FILE = "bids.csv"
COLUMNS = ["time", "market", "price_per_mwh", "mw"]


def bid_rows(bids: pd.DataFrame) -> list[list[Any]]:
    """A header, and a row for each market and step with its pairs of price and MW."""
    groups = bids.groupby(["market", "time"], sort=False)[COLUMNS[2:]]
    rows = [[time, market, *points.to_numpy().ravel().tolist()] for (market, time), points in groups]
    pair_count = max(map(len, rows)) // 2 - 1
    header = ["time", "market"]
    for number in range(1, pair_count + 1):
        header += [f"price_{number}", f"mw_{number}"]
    return [header, *rows]


def write_bids(bids: pd.DataFrame, path: Path) -> None:
    header, *rows = bid_rows(bids)
    cells = [[when(time), as_text(market), *(f"{value:.12g}" for value in values)] for time, market, *values in rows]
    padded = [row + [""] * (len(header) - len(row)) for row in cells]
    write_csv(path, [header, *padded])


def read_bids(path: Path, zone: Any) -> pd.DataFrame:
    """What :func:`write_bids` wrote."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            _, *rows = filter(any, csv.reader(file))
        points = [
            (time, from_text(market), float(price), float(mw))
            for time, market, *values in rows
            for price, mw in zip(values[::2], values[1::2], strict=True)
            if price or mw
        ]
        bids = pd.DataFrame(points, columns=COLUMNS)
        times = pd.to_datetime(bids.time, format="ISO8601", utc=zone is not None)
    except (ValueError, csv.Error):
        cause = "is no bid as gridheat writes it: commas, and in each row a time, a market, and pairs of price and MW."
        raise refusal(path, cause) from None
    return bids.assign(time=times.dt.tz_convert(zone) if zone else times)


def no_bids() -> pd.DataFrame:
    return pd.DataFrame(columns=COLUMNS)
