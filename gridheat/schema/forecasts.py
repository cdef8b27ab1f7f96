"""A forecast of the heat load in a study."""

from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

from gridheat.schema.fields import Named

BAND = "{}_low", "{}_high"  # the names of the profiles that hold a forecast's interval


@dataclass(frozen=True)
class LoadForecast(Named):
    """A profile in MW that is forecast from an archive. `NAME_low` and `NAME_high` hold its interval."""

    noun, table = "forecast", "forecasts"
    history: Annotated[Any, "The archive, given like a file of profiles."]
    _: KW_ONLY
    load: Annotated[str, "The header of the load in it."] = "heat_mw"
    outdoor_c: Annotated[
        str, "The profile of the outdoor temperature. In the archive it has that name, or outdoor_c."
    ] = "outdoor_c"
    wind_m_s: Annotated[str, "Likewise the wind, which counts if both have it."] = "wind_m_s"
    sun_w_m2: Annotated[str, "Likewise the global irradiance."] = "sun_w_m2"
    holiday: Annotated[str, "Likewise a profile that is 1 on holidays, instead of the country's calendar."] = "holiday"
    country: Annotated[str | None, 'Such as "DK" or "DE-BY". If unset, that of the time zone.'] = None
