import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError, units


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (-10, "°C", "K", 263.15),
        (263.15, "Kelvin", "degC", -10),
        (0.1, "kg m-2", "g m-2", 100),
        (7, "g / m^2", "g m-2", 7),
        (7, "g/m³", "g m-3", 7),
        (0.007, "kg m**-3", "g m-3", 7),
        (85000, "Pa", "hPa", 850),
        (3.14159265, "rad", "degree", 180),
        (2, "mm^6/m^3", "mm6 m-3", 2),
    ],
)
def test_conversions(value, source, target, expected):
    converted = units.convert(xr.DataArray(value, attrs={"units": source}), target)
    assert float(converted) == pytest.approx(expected)
    assert converted.attrs["units"] == target


def test_units_of_another_quantity_are_refused():
    with pytest.raises(IceFuzzError, match=r"'lwp' has units 'K'.*'g m-2'"):
        units.convert(xr.DataArray(1.0, name="lwp", attrs={"units": "K"}), "g m-2")
