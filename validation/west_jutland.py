"""The made-up utility of ``west_jutland``, with the markets on which it bids."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import gridheat as gh

TARIFF_PER_MWH = 20
IMBALANCE_SPREAD = 25  # per MWh, on either side of the day-ahead price


def trading(shared: Path) -> gh.Study:
    """The utility's year, with a bid curve on the spot market, a meter and two reserve products."""
    study = gh.read_study(shared / "studies/west_jutland")
    power = study.power
    assert power is not None
    power.change("markets", "spot", day_ahead="curve", lot_mw=0.1, buy_fee_per_mwh=None)
    fees: dict[str, Any] = {"buy_fee_per_mwh": IMBALANCE_SPREAD, "sell_fee_per_mwh": IMBALANCE_SPREAD}
    power.add_market("balancing", "grid", price_per_mwh="day_ahead", max_buy_mw=25, max_sell_mw=10, **fees)
    power.add_meter("works", "grid", import_fee_per_mwh=TARIFF_PER_MWH)
    for name, minutes in (("afrr", 5), ("mfrr", 15)):
        power.add_reserve_product(
            name, direction="up", price_per_mw_h=f"{name}_up", minutes=minutes, block_h=1, min_mw=1, lot_mw=0.1
        )
    for name in ("engine1", "engine2"):
        study.change("chps", name, holds_reserve=True, start_minutes=10)
    study.change("electric_boilers", "electrode", holds_reserve=True)
    return study


def backtested(shared: Path) -> gh.Study:
    """The trading study for a backtest, in which deviations settle at the real imbalance price.

    At midnight the utility sells reserve, bids, and plans.
    """
    study = trading(shared)
    assert study.power is not None
    study.power.remove("markets", "balancing")
    expected = {"heat_mw": "forecast", **dict.fromkeys(("day_ahead", "afrr_up", "mfrr_up"), "yesterday")}
    study.backtest = {
        "expected": expected,
        "imbalance_price": "imbalance",
        "prices_at": 0,
        "reserve_first": True,
        "look_ahead_h": 12,
        "scenarios": 5,
    }
    return study
