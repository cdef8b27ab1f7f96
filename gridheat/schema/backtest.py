"""The settings of a backtest."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from gridheat.schema.fields import NonNegative, Positive, Record

Hour = Annotated[float, Field(ge=0, lt=24)]


@dataclass(frozen=True)
class BacktestSettings(Record):
    """What the planner of a backtest knew, and when."""

    noun, table = "[backtest]", "backtest"
    expected: Annotated[
        dict[str, str] | None, 'By profile, what was believed of it: another profile, "yesterday" or "forecast".'
    ] = None
    plan_at: Annotated[Hour, "The hour of the daily plan. It bids for the day that begins next, or just then."] = 0.0
    prices_at: Annotated[Hour | None, "The hour at which that day's prices are published, and it is planned again."] = (
        None
    )
    reserve_first: Annotated[bool, "Whether it is known which reserve was won before power is bid."] = False
    replan_every_h: Annotated[Positive | None, "Further plans, counted from the daily one."] = None
    look_ahead_h: Annotated[NonNegative, "The hours that a plan sees beyond the day that is bid for."] = 24.0
    imbalance_price: Annotated[str | None, "The profile at which deviations settle. If unset, the market's price."] = (
        None
    )
    scenarios: Annotated[int, Field(ge=2, le=100), "How many scenarios of prices a curve is bid from."] = 10
    outdoor_c: Annotated[str, 'The profile of the outdoor temperature, for "forecast".'] = "outdoor_c"
    country: Annotated[str | None, 'Whose holidays "forecast" heeds. If unset, that of the time zone.'] = None
