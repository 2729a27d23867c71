"""The ``map`` frame: east, north and height from a datum."""

import copy
import math
from typing import Any

_MEAN_RADIUS = 6_371_000.0  # m
_EARTH_RATE = 7.292115e-5  # rad/s


class MapFrame:
    """East-north-up at a datum, with z following the Earth's curve.

    x and y are those of the tangent plane at the datum, and z is the height above
    the datum. So gravity points along -z at any distance.
    """

    def __init__(self, latitude: float, longitude: float, altitude: float = 0.0) -> None:
        from pyproj import Transformer  # robots with no GPS never pay for this import
        from pyproj.enums import TransformDirection

        self.datum = (float(latitude), float(longitude), float(altitude))
        self._transform = Transformer.from_pipeline(
            f"+proj=ortho +ellps=WGS84 +lat_0={latitude:.12f} +lon_0={longitude:.12f}"
        ).transform
        self._back = TransformDirection.INVERSE
        self._scale = 1.0 + altitude / _MEAN_RADIUS  # metres are longer on the ground up here
        self._origin: tuple[float, float, float, float] | None = None

    def moved(self, east: float, north: float, up: float, yaw: float) -> "MapFrame":
        """Return the frame that has this pose against the datum, as a SLAM map has."""
        frame = copy.copy(self)
        frame._origin = (east, north, up, yaw)
        return frame

    def to_map(self, latitude: Any, longitude: Any, altitude: Any = 0.0) -> tuple[Any, Any, Any]:
        """Return x, y and z, for scalars or arrays. They are infinite beyond the horizon."""
        x, y = self._transform(longitude, latitude)
        x, y, z = x * self._scale, y * self._scale, altitude - self.datum[2]
        if self._origin is None:
            return x, y, z
        east, north, up, yaw = self._origin
        return (*_turned(x - east, y - north, -yaw), z - up)

    def to_geodetic(self, x: Any, y: Any, z: Any = 0.0) -> tuple[Any, Any, Any]:
        """Return latitude, longitude and altitude, for scalars or arrays."""
        if self._origin is not None:
            east, north, up, yaw = self._origin
            x, y = _turned(x, y, yaw)
            x, y, z = x + east, y + north, z + up
        longitude, latitude = self._transform(
            x / self._scale, y / self._scale, direction=self._back
        )
        return latitude, longitude, z + self.datum[2]

    def in_utm(self) -> tuple[float, float, float]:
        """Return the origin's easting and northing in its UTM zone, and x's yaw in that grid."""
        from pyproj import Proj

        latitude, longitude, _ = self.datum
        longitude = math.remainder(longitude, 360.0)
        grid = Proj(
            proj="utm", zone=_utm_zone(latitude, longitude), south=latitude < 0.0, ellps="WGS84"
        )
        easting, northing = grid(*self.to_geodetic(0.0, 0.0)[1::-1])
        ahead = grid(*self.to_geodetic(1.0, 0.0)[1::-1])
        return easting, northing, math.atan2(ahead[1] - northing, ahead[0] - easting)

    def convergence(self, latitude: float, longitude: float) -> float:
        """Return the yaw in ``map`` of true east at this place."""
        here, origin = math.radians(latitude), math.radians(self.datum[0])
        apart = math.radians(math.remainder(longitude - self.datum[1], 360.0))
        return 2.0 * math.atan2(
            math.sin(0.5 * apart) * math.sin(0.5 * (here + origin)),
            math.cos(0.5 * apart) * math.cos(0.5 * (here - origin)),
        ) - (self._origin[3] if self._origin else 0.0)


def _turned(x: Any, y: Any, angle: float) -> tuple[Any, Any]:
    cos, sin = math.cos(angle), math.sin(angle)
    return cos * x - sin * y, sin * x + cos * y


def _utm_zone(latitude: float, longitude: float) -> int:
    if 56.0 <= latitude < 64.0 and 3.0 <= longitude < 12.0:  # south-west Norway
        return 32
    if latitude >= 72.0 and 0.0 <= longitude < 42.0:  # Svalbard has only the odd zones
        return 31 + 2 * int((longitude + 3.0) // 12.0)
    return int((longitude + 180.0) // 6.0) % 60 + 1


def normal_gravity(latitude: float, altitude: float) -> float:
    """Return gravity in m/s^2, by the international formula and the free-air gradient."""
    sine = math.sin(math.radians(latitude)) ** 2
    return 9.780327 * (1.0 + 5.2792e-3 * sine + 2.32e-5 * sine * sine) - 3.086e-6 * altitude


def earth_rate(latitude: float) -> tuple[float, float, float]:
    """Return the Earth's rotation in east-north-up axes, in rad/s."""
    angle = math.radians(latitude)
    return 0.0, _EARTH_RATE * math.cos(angle), _EARTH_RATE * math.sin(angle)
