"""What sources call each quantity, and the check that its values can be in the units that it states."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import UnitsError
from ..fill_values import is_fill, without_fills
from ..units import conversion, normalise
from .thermo import Array


@dataclass(frozen=True)
class Quantity:
    """A quantity's units here, its names in lower case, and the values that the atmosphere allows.

    Values outside ``valid`` are missing. The highest values of a source must lie within ``peak``, or else
    its units are wrong. ``other_units`` are tried where a source states none. Codes such as 999 are fill
    values above ``fills_from``, though they could be valid.
    """

    units: str
    names: str
    valid: tuple[float, float]
    peak: tuple[float, float] | None = None
    other_units: tuple[str, ...] = ()
    profile: bool = False
    fills_from: float = np.inf

    def converted(self, values: Array, scale: float, offset: float) -> Array:
        """Scale values to these units, with NaN for impossible ones."""
        with np.errstate(over="ignore"):
            values = values * np.float32(scale) + np.float32(offset)
        return np.where((values < self.valid[0]) | (values > self.valid[1]), np.float32(np.nan), values)


QUANTITIES = {
    "temperature": Quantity(
        "K",
        "temperature air_temperature temperature_profiles t_prof air_temp temp tdry tair ta t",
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
        "dew_point dew_point_temperature dewpoint dewpoint_temperature dewp dwpt td dp",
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
        (-500, 1e6),  # What a wet radome gives must stay, or its neighbours would stand in for it.
        fills_from=9000,
    ),
    "surface_pressure": Quantity(
        "hPa",
        "surface_pressure surface_air_pressure env_pressure surf_p sfc_pressure sp",
        (300, 1150),
        other_units=("Pa",),
    ),
    "surface_temperature": Quantity(
        "K", "surface_temperature env_temperature surf_t sfc_temp_2m t2m", (170, 340), other_units=("degC",)
    ),
    "rain_rate": Quantity("mm h-1", "rain_rate rainfall_rate rainrate", (0, 1000), fills_from=900),
}

RAIN_NAMES = "rain rain_flag rf rain_detected is_rain"

#: Ways to state humidity, the preferred first.
HUMIDITIES = ("absolute_humidity", "specific_humidity", "mixing_ratio", "dew_point", "relative_humidity")

#: What a variable that is only called "humidity" holds, by its units.
HUMIDITY_BY_UNITS = {
    **dict.fromkeys(("%", "percent", "pct", "%rh"), "relative_humidity"),
    "gm-3": "absolute_humidity",
    "kgm-3": "absolute_humidity",
    "gkg-1": "specific_humidity",
    "kgkg-1": "specific_humidity",
}

#: No quantity here is this negative but as a fill value: -99 is one, in degrees Celsius too.
LOWEST_MEANT = -98.0

#: More liquid water [g m-2] than any cloud holds.
_WET_LWP = 10_000


def in_package_units(values: Array, stated: str | None, name: str, where: str) -> Array:
    """Convert quantity ``name`` of source ``where``, with NaN for fill values and impossible ones.

    Without stated units, only a reading that the values leave no doubt about is accepted.
    """
    quantity = QUANTITIES[name]
    in_kilograms = name == "lwp" and _conversion(stated or quantity.units, name, where)[0] > 1
    values = without_fills(values, LOWEST_MEANT, -LOWEST_MEANT if in_kilograms else quantity.fills_from)
    if name.endswith("pressure") or (name in HUMIDITIES and name != "dew_point"):
        # A retrieval's noise dips below zero too, but not to a whole number as a logger's -1 does.
        values[(values < 0) & (values == np.round(values))] = np.nan
    # Zeros are empty records in any units, and 999 may be a fill value, so they are no evidence.
    evidence = values[np.isfinite(values) & (values != 0)]
    evidence = evidence[:: evidence.size // 5000 + 1]
    evidence = evidence[~is_fill(evidence, 0, 0)].astype(float)
    if name == "lwp" and stated is None and evidence.size and np.abs(evidence).max() < 5:
        # Clear sky in g m-2 and cloud in kg m-2 are the same numbers.
        raise UnitsError(f"{where}: 'lwp' states no units and could be in g m-2 or kg m-2. State its units.")
    for units in (stated,) if stated else (quantity.units, *quantity.other_units):
        scale, offset = _conversion(units, name, where)
        if _is_plausible(evidence * scale + offset, quantity) and not (in_kilograms and _are_grams(evidence)):
            return quantity.converted(values, scale, offset)
    claim = f"cannot be in its stated units {stated!r}" if stated else "states no units"
    raise UnitsError(
        f"{where}: {name!r} has values from {evidence.min():.4g} to {evidence.max():.4g} and {claim}. "
        f"State its true units, or convert it to {quantity.units!r}."
    )


def _are_grams(lwp: Array) -> bool:
    """Tell whether LWP said to be in kg m-2 is too high even for a spell of rain."""
    high = np.quantile(lwp, 0.95) if lwp.size else 0
    return bool(high > 100 or (high > 10 and np.abs(lwp).min() > 5))


def doubt_lwp(grams: Array, stated: str | None) -> str | None:
    """Say why converted LWP may have been in other units than it stated, if it may."""
    size = np.abs(grams[np.isfinite(grams) & (grams != 0)])
    in_grams = normalise(stated or "g m-2") == "gm-2"
    if size.size and in_grams and size.max() < 1:
        return "'lwp' stays under 1 g m-2. If it is in kg m-2, correct its units."
    if size.size and not in_grams and np.quantile(size, 0.95) > _WET_LWP:
        return "'lwp' is often over 10 kg m-2, as under a wet radome. If it is in g m-2, correct its units."
    return None


def _conversion(units: str, name: str, where: str) -> tuple[float, float]:
    if name == "rain_rate" and units.replace(" ", "") in ("ms-1", "m/s"):  # Cloudnet's rainfall_rate
        return 3.6e6, 0.0
    if name == "lwp" and units in ("mm", "cm"):  # The depth of the water.
        return (1e3 if units == "mm" else 1e4), 0.0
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
