"""A plane in true metres around the network, whatever reference system the layers are in."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from pyproj import CRS, Transformer
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import AzimuthalEquidistantConversion
from pyproj.exceptions import ProjError

from gridheat.converters.gis.layers import Layer
from gridheat.converters.import_report import ImportReport
from gridheat.reading import refusal

WIDEST_NETWORK_M = 1e6
_ASK = 'Give the right one, as crs="EPSG:25833" (--crs).'


class Plane:
    """Projects layers into the plane, and points back into ``crs``, the reference system of the first layer."""

    def __init__(self, first: Layer, crs: CRS | None, report: ImportReport) -> None:
        self.default_crs = crs
        self.report = report
        self.crs: Any = first.frame.crs or crs
        self.local: CRS | None = None
        corners = first.frame.total_bounds.reshape(2, 2)
        if self.crs is None:
            if (abs(corners) <= (180, 90)).all() and np.ptp(corners, axis=0).max() < 1:
                raise refusal(first.place, f"names no reference system, and may be in degrees. {_ASK}")
            report.warnings.append(f"{first.place} names no reference system, and is taken to be in metres.")
        elif self.crs.geodetic_crs is not None:
            base = self.crs.geodetic_crs.to_2d()
            anchor = shapely.get_coordinates(first.frame.geometry.iloc[0])[0]
            lon, lat = Transformer.from_crs(self.crs, base, always_xy=True).transform(*anchor)
            lon, lat = np.degrees(np.array([lon, lat]) * base.axis_info[0].unit_conversion_factor)
            if not (abs(lon) <= 360 and abs(lat) <= 90):
                raise refusal(first.place, f"its coordinates do not fit {self.crs.name}. {_ASK}")
            self.local = ProjectedCRS(AzimuthalEquidistantConversion(lat, lon), geodetic_crs=base)
            self._back = Transformer.from_crs(self.local, self.crs, always_xy=True)
        self.unit_m = self.crs.axis_info[0].unit_conversion_factor if self.crs and not self.local else 1.0

    def project(self, layer: Layer) -> Any:
        """The geometries of ``layer`` in the plane."""
        shapes = shapely.force_2d(layer.frame.geometry.to_numpy())
        if self.local is None:
            if layer.frame.crs not in (None, self.crs):
                raise refusal(layer.place, f"is in {layer.frame.crs.name}, but the pipes are in none. {_ASK}")
            return shapely.transform(shapes, lambda points: points * self.unit_m)
        crs = layer.frame.crs or self.default_crs or self.crs
        if layer.frame.crs is None:
            self.report.assumed.append(f"{layer.place} names no reference system, and is in {crs.name}.")
        try:  # by way of the pipes' system, for which PROJ knows the shift between datums
            to_pipes = Transformer.from_crs(crs, self.crs, always_xy=True)
            to_plane = Transformer.from_crs(self.crs, self.local, always_xy=True)
        except ProjError:
            cause = f"its reference system, {crs.name}, has no place on the earth."
            raise refusal(layer.place, cause) from None
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(to_plane.transform(*to_pipes.transform(*xy.T))))
        if not (abs(shapely.get_coordinates(shapes)) < WIDEST_NETWORK_M).all():
            cause = f"reaches over {WIDEST_NETWORK_M / 1000:,.0f} km from the pipes. Is it in {crs.name}?"
            raise refusal(layer.place, cause)
        return shapes

    def restore(self, points: Any) -> list[list[float]]:
        """Points of the plane in ``crs``, to about a hundredth of a millimetre."""
        points = np.asarray(points, float).reshape(-1, 2)
        if self.local is None:
            return (points / self.unit_m).round(5).tolist()
        return np.column_stack(self._back.transform(*points.T)).round(10 if self.crs.is_geographic else 5).tolist()

    @property
    def name(self) -> str | None:
        if self.crs is None:
            return None
        authority = self.crs.to_authority(min_confidence=90)
        return ":".join(authority) if authority else self.crs.to_wkt()
