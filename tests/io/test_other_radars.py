"""Other radars' spectra through ``from_spectra``."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from icefuzz_xr import IceFuzzError, IceFuzzWarning
from icefuzz_xr.io import from_spectra, open_radar, remove_noise
from icefuzz_xr.io.band_join import join_bands
from tests import no_compute, shared

from .writer import START, Radar, w_band

DIMS = ("time", "range", "doppler")


def band(seconds=(0, 4, 8), ranges=(1000.0, 1030.0), n_bins=8, seed=0):
    power = np.random.default_rng(seed).uniform(0.1, 2, (len(seconds), len(ranges), n_bins))
    time = START + np.array(seconds, "m8[s]")
    coords = {"time": time, "range": list(ranges), "doppler": np.linspace(-2, 2, n_bins, endpoint=False)}
    return xr.Dataset({"spectrum_hh": (DIMS, power, {"units": "mm6 m-3"})}, coords).assign_coords(
        elevation=30.0
    )


def with_units(ds, name, values, units):
    return ds.assign({name: (ds[name].dims, np.asarray(values), {"units": units})})


def test_gives_what_open_radar_gives_for_the_same_measurements(tmp_path):
    radars = {
        "Ka": Radar(gates=(5,), bins=(32,), nyquist=(8.0,), times=(0, 4, 8, 12)),
        "W": Radar(gates=(3,), bins=(16,), nyquist=(4.0,), times=(5, 9, 13, 17), frequency=94, spacing=40),
    }
    given = {}
    for name, radar in radars.items():
        radar.write(tmp_path / f"{name}.LV0")
        spectra = {"spectrum_hh": radar.hh, "spectrum_vv": radar.vv}
        spectra |= {"cross_re": radar.cross.real, "cross_im": radar.cross.imag}
        noise = {
            key: np.where(radar.hh.any(axis=2), getattr(radar, key), np.nan) for key in ("noise_h", "noise_v")
        }
        velocity = np.linspace(-radar.nyquist[0], radar.nyquist[0], radar.bins[0], endpoint=False)
        given[name] = xr.Dataset(
            {key: (DIMS[: values.ndim], values) for key, values in (spectra | noise).items()},
            {
                "time": radar.time,
                "range": radar.ranges,
                "doppler": velocity,
                "azimuth": 240,
                "n_averages": 20,
            },
        )
    ds = from_spectra(given, elevation=45, phase_sign={"W": -1})
    expected = open_radar(tmp_path, phase_sign={"W": -1})[list(ds.data_vars)]
    xr.testing.assert_allclose(ds, expected.compute(), rtol=1e-5, atol=0)
    assert ds.spectrum_hh.dtype == np.float32 and ds.spectrum_hh.units == "mm6 m-3"


@pytest.mark.parametrize(
    ("convert", "units"),
    [
        (lambda z: 10 * np.log10(z), "dB"),
        (lambda z: 10 * np.log10(z), "dBZ"),
        (lambda z: z, "mm^6/m^3"),
        (lambda z: z, "mm6 m-3 per bin"),
        (lambda z: z / 0.5, "mm6 m-3 (m s-1)-1"),
        (lambda z: z / 0.5, "mm6/m3/(m/s)"),
        (lambda z: 10 * np.log10(z / 0.5), "dBZ/(m/s)"),
    ],
)
def test_units_of_power(convert, units):
    ka = band()
    ds = from_spectra({"Ka": with_units(ka, "spectrum_hh", convert(ka.spectrum_hh), units)})
    assert_allclose(ds.spectrum_hh[0], ka.spectrum_hh, 1e-6)


def test_order_and_units_of_the_axes_do_not_matter():
    ka = band()
    other = with_units(with_units(ka, "range", ka.range / 1000, "km"), "doppler", ka.doppler * 100, "cm/s")
    other = other.isel(time=[2, 0, 1, 0], range=[1, 0], doppler=slice(None, None, -1)).transpose(*DIMS[::-1])
    with pytest.warns(IceFuzzWarning, match="1 Ka profile.* repeated"):
        xr.testing.assert_allclose(from_spectra({"Ka": other}), from_spectra({"Ka": ka}))


def test_empty_bins_become_nan():
    ka = band()
    ka.spectrum_hh[0, 0, :4] = [0, -999, -0.01, np.inf]
    ds = from_spectra({"W": ka.assign(spectrum_vv=xr.ones_like(ka.spectrum_hh))})
    assert int(ds.spectrum_hh.isnull().sum()) == int(ds.spectrum_vv.isnull().sum()) == 4


@pytest.mark.parametrize("lazy", [("Ka",), ("W",), ("Ka", "W")])
def test_lazy_in_lazy_out(lazy):
    bands = {"Ka": band(range(0, 28, 4)), "W": band((9, 13, 17, 41), (1035.0, 1065.0), 4, seed=1)}
    bands["W"] = bands["W"].assign(spectrum_vv=bands["W"].spectrum_hh / 2, noise_h=0.01)
    bands["Ka"] = bands["Ka"].assign_coords(elevation=("time", [150, 60, 30, 31, 32, 90, 150.0]))
    with no_compute():
        ds = from_spectra({k: v.chunk(time=3, doppler=2) if k in lazy else v for k, v in bands.items()})
    assert (
        ds.chunks["doppler"] == (8,) and ds.chunks["band"] == (2,) and len(set(ds.chunks["time"][:-1])) == 1
    )
    xr.testing.assert_identical(ds.compute(), from_spectra(bands))
    assert ds.spectrum_vv.sel(band="Ka").isnull().all() and ds.spectrum_vv.sel(band="W").count() == 16


def test_users_variables_and_attributes_survive(tmp_path):
    ka = band().assign(temperature=("range", [-5.0, -6.0], {"units": "degC"})).assign_coords(site="roof")
    ka = ka.assign(pressure=("height", [1000.0, 900.0])).assign_coords(height=[0.0, 850.0])
    ds = from_spectra({"W": band().assign(lwp=("time", [1.0, 2, 3])), "Ka": ka.assign_attrs(title="mine")})
    assert ds.band.values.tolist() == ["Ka", "W"]
    assert ds.temperature.units == "degC" and ds.coords["site"] == "roof" and ds.title == "mine"
    assert_array_equal(ds.lwp, [1, 2, 3])
    assert ds.pressure.sel(level=850) == 900
    ds.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), ds)


def test_elevation_from_keyword_variable_or_attribute():
    ka = band()
    bare = ka.drop_vars("elevation")
    radians = bare.assign(elevation=("time", np.deg2rad([30, 40, 50]), {"units": "rad"}))
    assert_array_equal(from_spectra({"Ka": ka}).elevation, [30] * 3)
    assert_array_equal(from_spectra({"Ka": ka}, elevation=90).height[0], ka.range)
    assert_array_equal(from_spectra({"Ka": bare.assign_attrs(elevation=45)}).elevation, [45] * 3)
    assert_allclose(from_spectra({"Ka": radians}).elevation, [30, 40, 50], 1e-6)
    assert_allclose(from_spectra({"Ka": ka}, elevation=radians.elevation[::-1]).elevation, [30, 40, 50], 1e-6)


@pytest.mark.parametrize("angles", [[30, -999, np.nan], [np.nan, -9999, 9.97e36]])
def test_a_missing_elevation_is_unknown_unless_the_other_band_has_it(angles):
    ka = band().assign_coords(elevation=("time", angles))
    with pytest.warns(IceFuzzWarning, match=r"no elevation.*from_spectra\(..., elevation=45"):
        ds = from_spectra({"Ka": ka})
    assert ds.elevation[1:].isnull().all() and ds.height[1:].isnull().all()
    assert_allclose(from_spectra({"Ka": ka, "W": band()}).height[:, 0], 500, 1e-6)


@pytest.mark.parametrize("elevation", [None, 45])
def test_beams_that_point_apart_are_not_paired(elevation):
    ka, w = (band().assign_coords(azimuth=("time", a)) for a in ([359.8, 200, 10], [0.1, 240, -999]))
    with pytest.warns(IceFuzzWarning, match="1 W profile.*azimuth"):
        ds = from_spectra({"Ka": ka, "W": w}, elevation=elevation)
    assert ds.spectrum_hh.count(["range", "doppler"]).values.tolist() == [[16, 16, 16], [16, 0, 16]]
    with no_compute():
        lazy = from_spectra({"Ka": ka.chunk(), "W": w.chunk()}, elevation=elevation)
    xr.testing.assert_identical(lazy.compute(), ds)
    assert from_spectra({"Ka": ka, "W": w}, elevation=90).spectrum_hh.notnull().all()


def test_bands_that_were_opened_apart_join_as_files_do(tmp_path):
    ka = Radar(times=(0, 4, 8, 12)).write(tmp_path / "ka.LV0")
    w = w_band(times=(5, 9, 13, 17), bins=(16, 128, 16), spacing=20, anti_alias=1).write(tmp_path / "w.LV0")
    ds, expected = join_bands([open_radar(w), open_radar(ka)]), open_radar([ka, w])
    names = ["spectrum_hh", "cross_im", "noise_v", "lwp"]
    has_echo = expected.spectrum_hh.notnull().any("doppler")
    xr.testing.assert_equal(*(one[names].drop_vars("velocity_start") for one in (ds, expected)))
    assert_array_equal(*(one.velocity_start.where(has_echo) for one in (ds, expected)))
    assert ds.attrs == expected.attrs


@pytest.mark.parametrize(("shift", "folded"), [(0, None), (0.25, None), (0.5, None), (-1, "Ka"), (6, "Ka")])
def test_an_axis_off_centre_is_not_a_folding_interval(shift, folded):
    w = band()
    ds = from_spectra({"Ka": band(), "W": w.assign_coords(doppler=w.doppler + shift)})
    assert ds.attrs.get("folded") == folded


def test_raw_spectra_are_marked_for_noise_removal():
    ka = band(n_bins=32)
    ka.spectrum_hh[:] = np.where(np.arange(32) == 9, 50.0, 1.0)
    raw = from_spectra({"Ka": ka.assign(n_averages=10)}, noise_removed=False)
    assert raw.attrs["noise_removed"] == "no"
    assert_array_equal(remove_noise(raw).spectrum_hh.sum("doppler"), np.full((1, 3, 2), 49))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (
            lambda ds: with_units(ds, "spectrum_hh", ds.spectrum_hh, "K"),
            "'spectrum_hh' of band Ka has units 'K'",
        ),
        (lambda ds: with_units(ds, "spectrum_hh", ds.spectrum_hh - 30, ""), "mostly negative.*dBZ"),
        (lambda ds: with_units(ds, "doppler", ds.doppler, "Hz"), "'doppler' has units 'Hz'"),
        (lambda ds: with_units(ds, "range", ds.range, "s"), "'range' has units 's'"),
        (lambda ds: ds.rename(spectrum_hh="power"), "'spectrum_hh'.*power"),
        (lambda ds: ds.spectrum_hh, "must be a Dataset"),
        (lambda ds: ds.rename(doppler="velocity"), "must be on"),
        (lambda ds: ds.drop_vars("doppler"), "'doppler' coordinate"),
        (lambda ds: ds.assign_coords(time=[0, 1, 2]), "'time' coordinate"),
        (lambda ds: ds.assign_coords(doppler=ds.doppler**3), "evenly spaced"),
        (lambda ds: band(n_bins=128).assign_coords(doppler=range(128)), "bin numbers"),
        (lambda ds: ds.assign_coords(doppler=[*range(7), np.inf]), "holds inf.*'velocity_step'"),
        (lambda ds: ds.assign_coords(doppler=[-999, *range(7)]), "holds -999.*fill values"),
        (lambda ds: ds.assign_coords(doppler=9.97e36 * np.arange(8)), "holds 9.97e.36"),
        (lambda ds: ds.assign_coords(range=[5, 5]), "repeated"),
        (lambda ds: ds.assign(cross_re=ds.spectrum_hh), "both or neither"),
        (lambda ds: ds.assign(frequency=94), "which Dataset is which"),
        (lambda ds: ds.drop_vars("elevation"), "'elevation' is unknown"),
        (lambda ds: ds.assign_coords(elevation=4500), "'elevation' reaches"),
    ],
)
def test_bad_input_is_named(spoil, cause):
    with pytest.raises(IceFuzzError, match=cause):
        from_spectra({"Ka": spoil(band())})


def test_bad_bands_are_named():
    for bands in ({}, {"X": band()}, band()):
        with pytest.raises(IceFuzzError, match="'Ka': dataset"):
            from_spectra(bands)
    with pytest.raises(IceFuzzError, match="never overlap in time"):
        from_spectra({"Ka": band(), "W": band((600, 604))})
    with pytest.raises(IceFuzzError, match="never overlap in range"):
        from_spectra({"Ka": band(), "W": band(ranges=(1.0, 1.03))})


def test_real_tripex_spectra_keep_the_files_own_ratio():
    file = xr.load_dataset(shared("data/radar/20190122_1455_1000m.nc"))
    bands = {
        name: file[f"{name}SpecH"].assign_attrs(units="dB").to_dataset(name="spectrum_hh")
        for name in ("Ka", "W")
    }
    ds = from_spectra(bands, elevation=90)
    ratio = 10 * np.log10(ds.spectrum_hh.sel(band="Ka") / ds.spectrum_hh.sel(band="W"))
    assert ratio.count() > 5000
    assert_allclose(ratio, file.DWR_Ka_W, atol=1e-4)
    assert_allclose((ds.velocity_start + ds.doppler * ds.velocity_step)[1, 0], file.doppler, atol=1e-9)


def _gate(**variables):
    coords = {
        "time": [np.datetime64("2021-01-26")],
        "range": [3000.0],
        "doppler": np.linspace(-4, 4, 64, False),
    }
    dims = ("time", "range", "doppler")
    return xr.Dataset({name: (dims, np.resize(v, (1, 1, 64))) for name, v in variables.items()}, coords)


def test_zeros_in_one_channel_are_no_measurement():
    empty = [0.0] * 30
    ka = _gate(
        spectrum_hh=[*empty, 4, 4, 4, 0, *empty],
        spectrum_vv=[*empty, 1, 1, 0, 0, *empty],
        cross_re=[*empty, 0, 0, 0, 0, *empty],
        cross_im=[*empty, -2, 0, 0, 0, *empty],
    )
    pol = from_spectra({"Ka": ka}, elevation=45).spectral.polarimetric().squeeze()
    assert [int(pol[name].count()) for name in ("reflectivity", "zdr", "sldr", "phi_bs")] == [3, 2, 1, 1]
    assert_allclose([pol.ze, pol.bulk_zdr, pol.bulk_phi_bs, pol.bulk_rho_hv], [10.79, 6.02, 90, 1], atol=0.01)


def test_noise_is_removed_band_by_band_and_unmarked_noise_is_reported():
    peak = 100 * np.exp(-0.5 * (np.arange(-32, 32) / 2) ** 2)
    ka = _gate(spectrum_hh=peak + np.random.default_rng(0).gamma(50, 1 / 50, 64)).assign_attrs(n_averages=50)
    w = _gate(spectrum_hh=peak + 1e-6).assign(noise_h=0.1).assign_attrs(n_averages=50)
    ds = from_spectra({"Ka": ka.assign_attrs(noise_removed="no"), "W": w}, elevation=45)
    assert_allclose(ds.spectral.polarimetric().snr.max("doppler").squeeze(), [20, 30], atol=0.3)
    with pytest.warns(IceFuzzWarning, match="Ka seems to hold noise"):
        from_spectra({"Ka": ka, "W": w}, elevation=45)
