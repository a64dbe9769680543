"""What sources call each quantity, and the check that its values can be in the units that it states."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np

from ..errors import IceFuzzWarning, UnitsError
from ..units import conversion, normalise
from .thermo import Array


@dataclass(frozen=True)
class Quantity:
    """A quantity's units here, its names in lower case, and the values that the atmosphere allows.

    Values outside ``valid`` are missing. The highest values of a source must lie within ``peak``, or else
    its units are wrong. ``other_units`` are tried where a source states none.
    """

    units: str
    names: str
    valid: tuple[float, float]
    peak: tuple[float, float] | None = None
    other_units: tuple[str, ...] = ()
    profile: bool = False

    def converted(self, values: Array, scale: float, offset: float) -> Array:
        """Scale values to these units, with NaN for impossible ones."""
        with np.errstate(over="ignore"):
            values = values * np.float32(scale) + np.float32(offset)
        return np.where((values < self.valid[0]) | (values > self.valid[1]), np.float32(np.nan), values)


QUANTITIES = {
    "temperature": Quantity(
        "K",
        "temperature air_temperature temperature_profiles t_prof temp tdry ta t",
        (150, 350),
        other_units=("degC",),
        profile=True,
    ),
    "pressure": Quantity(
        "hPa", "pressure air_pressure pres press p", (1e-4, 1150), (150, 1150), ("Pa",), profile=True
    ),
    "absolute_humidity": Quantity(
        "g m-3",
        "absolute_humidity absolute_humidity_profiles ah_prof abs_humidity abs_hum ah hua vapour_density "
        "vapor_density water_vapour_density water_vapor_density mass_concentration_of_water_vapor_in_air",
        (-2, 60),
        (0.03, 60),
        profile=True,
    ),
    "specific_humidity": Quantity("1", "specific_humidity q hus", (-0.002, 0.05), (2e-5, 0.05), profile=True),
    "mixing_ratio": Quantity(
        "1", "mixing_ratio humidity_mixing_ratio mixr", (-0.002, 0.05), (2e-5, 0.05), profile=True
    ),
    "dew_point": Quantity(
        "K",
        "dew_point dew_point_temperature dewpoint dewpoint_temperature dwpt td dp",
        (130, 320),
        other_units=("degC",),
        profile=True,
    ),
    "relative_humidity": Quantity(
        "%",
        "relative_humidity relative_humidity_profiles rh_prof rel_humidity rel_hum relh rh hur",
        (-5, 200),
        (1.5, 200),
        ("1",),
        profile=True,
    ),
    "lwp": Quantity(
        "g m-2",
        "lwp lwp_data liquid_water_path clwvi atmosphere_mass_content_of_cloud_liquid_water",
        (-500, 10000),
        (-500, 10000),
    ),
    "surface_pressure": Quantity(
        "hPa",
        "surface_pressure surface_air_pressure env_pressure surf_p sfc_pressure",
        (300, 1150),
        other_units=("Pa",),
    ),
    "surface_temperature": Quantity(
        "K", "surface_temperature env_temperature surf_t sfc_temp_2m", (170, 340), other_units=("degC",)
    ),
    "rain_rate": Quantity("mm h-1", "rain_rate rainfall_rate rainrate", (0, 1000)),
}

RAIN_NAMES = "rain rain_flag rf rain_detected is_rain"

#: Ways to state humidity, the preferred first.
HUMIDITIES = ("absolute_humidity", "specific_humidity", "mixing_ratio", "dew_point", "relative_humidity")

#: What a variable that is only called "humidity" holds, by its units.
HUMIDITY_BY_UNITS = {
    "%": "relative_humidity",
    "percent": "relative_humidity",
    "gm-3": "absolute_humidity",
    "kgm-3": "absolute_humidity",
    "gkg-1": "specific_humidity",
    "kgkg-1": "specific_humidity",
}

_FILL_VALUES = np.array([-999, -999.9, -9999, -9999.9, -99999, -32768], np.float32)


def without_fills(values: Array) -> Array:
    """Give a float32 copy in which the customary fill values and infinities are NaN."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.array(values, np.float32)
    values[np.isin(values, _FILL_VALUES) | (np.abs(values) > 1e30)] = np.nan
    return values


def in_package_units(values: Array, stated: str | None, name: str, where: str) -> Array:
    """Convert quantity ``name`` of source ``where``, with NaN for impossible values.

    Without stated units, only a reading that the values leave no doubt about is accepted.
    """
    quantity, values = QUANTITIES[name], without_fills(values)
    # Zeros are empty records in any units, so they are no evidence.
    evidence = values[np.isfinite(values) & (values != 0)]
    evidence = evidence[:: evidence.size // 5000 + 1].astype(float)
    if name == "lwp" and evidence.size:
        _check_lwp(float(np.abs(evidence).max()), stated, where)
    for units in (stated,) if stated else (quantity.units, *quantity.other_units):
        scale, offset = _conversion(units, name, where)
        if _is_plausible(evidence * scale + offset, quantity):
            return quantity.converted(values, scale, offset)
    claim = f"cannot be in its stated units {stated!r}" if stated else "states no units"
    raise UnitsError(
        f"{where}: {name!r} has values from {evidence.min():.4g} to {evidence.max():.4g} and {claim}. "
        f"State its true units, or convert it to {quantity.units!r}."
    )


def _check_lwp(greatest: float, stated: str | None, where: str) -> None:
    """Clear sky in g m-2 and cloud in kg m-2 are the same numbers, so small ones need their units."""
    if stated is None and greatest < 5:
        raise UnitsError(f"{where}: 'lwp' states no units and could be in g m-2 or kg m-2. State its units.")
    if stated and normalise(stated) == "gm-2" and greatest < 1:
        message = f"{where}: 'lwp' stays under 1 g m-2. If it is in kg m-2, correct its units."
        warnings.warn(message, IceFuzzWarning, stacklevel=2)


def _conversion(units: str, name: str, where: str) -> tuple[float, float]:
    if name == "rain_rate" and units.replace(" ", "") in ("ms-1", "m/s"):  # Cloudnet's rainfall_rate
        return 3.6e6, 0.0
    try:
        return conversion(units, QUANTITIES[name].units, name)
    except UnitsError as error:
        raise UnitsError(f"{where}: {error}") from None


def _is_plausible(values: Array, quantity: Quantity) -> bool:
    if not values.size:
        return True
    median, high = np.quantile(values, [0.5, 0.95])
    peak = quantity.peak or (-np.inf, np.inf)
    return bool(
        quantity.valid[0] <= median <= quantity.valid[1] and values.max() >= peak[0] and high <= peak[1]
    )
