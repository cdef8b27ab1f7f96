import numpy as np
import pandas as pd
import pytest

import gridheat as gh


@pytest.fixture
def town():
    """The bundled trading study without its bids, on made-up days in steps of two hours."""

    def make(days=3, bids=False, zone=None, begin="2025-01-06"):
        study, random = gh.networks.example("trading"), np.random.default_rng(1)
        times = pd.date_range(begin, periods=12 * days, freq="2h", tz=zone)
        wave = np.cos((np.arange(len(times)) % 12 - 9) / 12 * 2 * np.pi)
        outdoor = 2 * wave + random.normal(0, 1, len(times))
        columns = {
            "outdoor": outdoor,
            "guess": outdoor + random.normal(0, 1.5, len(times)),
            "price": (75 + 45 * wave + random.normal(0, 15, len(times))).round(2),
            "reserve_price": random.uniform(2, 12, len(times)).round(2),
            "imbalance": random.uniform(0, 200, len(times)).round(2),
            "available": 1.0,
        }
        study.profiles, study._earlier = pd.DataFrame(columns, times), []
        study.power.remove("markets", "balancing")
        study.power.change("reserve_products", "mfrr", block_h=4)
        if not bids:
            study.power.remove("reserve_products", "mfrr")
            study.power.change("markets", "spot", day_ahead=None, lot_mw=None)
        return study

    return make
