"""Simulated spectra and their truth, against hand-worked cases."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import particles, simulate
from icefuzz_xr.errors import InputError
from icefuzz_xr.simulate import TINY, Chirp, Layer, Radar, Scene
from tests import no_compute

#: Steady plates in still air, seen by a perfect radar.
CALM = Scene(
    [Layer("plate", 1000, 5000, reflectivity=10)],
    radar=TINY,
    n_profiles=1,
    wind=0,
    shear=0,
    texture=0,
    noise="none",
    attenuation=False,
)


def at_2km(ds):
    return ds.sel(range=2900).isel(time=0).compute()


def decibels(value):
    return 10 * np.log10(value)


def moments(ds):
    velocity = ds.velocity_start + ds.velocity_step * ds.doppler
    spectrum = velocity.weighted(ds.spectrum_hh.fillna(0))
    return spectrum.mean("doppler"), spectrum.std("doppler")


def one_particle(habit):
    position = int(np.flatnonzero(particles.builtin().particle_type == habit)[-1])
    return position, [Layer(habit, 1000, 5000, reflectivity=10, particles=[position])]


def test_the_default_radar_is_that_of_table_3_2():
    ds = simulate.spectra([], n_profiles=1).isel(time=0)
    ends = [0, 36, 37, 160, 161, 343]
    assert ds.sizes["range"] == 344
    np.testing.assert_allclose(ds.height[ends], [84, 843, 864, 3458, 3503, 10587], atol=0.5)
    assert ds.n_doppler.values[:, ends[::2]].tolist() == [[256, 256, 128]] * 2
    assert ds.velocity_step.values[:, ends[::2]].tolist() == [
        [0.1548, 0.1261, 0.1678],
        [0.0576, 0.047, 0.0625],
    ]
    assert ds.spectrum_hh.isnull().all()


def test_the_default_cloud_has_every_habit_where_it_grows():
    true = simulate.truth(n_profiles=2).compute()
    names = true.habit.flag_meanings.split()
    growth = {"aggregate": (-20, 0), "branched_planar": (-20, -10), "column": (-35, -22), "plate": (-26, 0)}
    for habit, (low, high) in {**growth, "graupel": (-10, 0)}.items():
        celsius = true.temperature.values[(true.habit == names.index(habit)).any("doppler")] - 273.15
        assert celsius.size > 10 and low < celsius.min() and celsius.max() < high
    assert true.attrs["simulated"] == "yes"


def test_a_spectrum_sums_to_the_layers_reflectivity():
    assert decibels(at_2km(simulate.spectra(CALM)).spectrum_hh.sel(band="Ka").sum()) == pytest.approx(
        10, abs=0.01
    )


def test_the_fall_factor_scales_the_velocity_and_droplets_hang_in_the_air():
    def velocity(layer):
        return float(moments(at_2km(simulate.spectra(CALM, layers=[layer])).sel(band="W"))[0])

    (plates,) = CALM.layers
    assert velocity(replace(plates, fall_factor=1.5)) == pytest.approx(1.5 * velocity(plates), rel=0.01)
    assert velocity(plates) < -0.2 and -0.05 < velocity(replace(plates, habit="droplets")) < 0


def test_more_noise_at_w_or_a_stricter_filter_leaves_fewer_bins():
    def spectra(**receiver):
        weak = [replace(CALM.layers[0], reflectivity=-30)]
        return simulate.spectra(CALM, layers=weak, noise="removed", radar=replace(TINY, **receiver)).compute()

    usual, noisy, lenient = spectra(), spectra(w_noise_db=6), spectra(noise_filter=3)
    np.testing.assert_allclose(
        decibels(noisy.noise_h / usual.noise_h).mean(["time", "range"]), [0, 6], atol=1e-4
    )
    few, some, many = (ds.spectrum_hh.sel(band="W").count() for ds in (noisy, usual, lenient))
    assert few < some < many


@pytest.mark.parametrize("habit", ["plate", "column", "graupel"])
@pytest.mark.parametrize("averaging", ["amplitude", "covariance"])
def test_one_particle_shows_its_own_variables_in_every_bin(habit, averaging):
    position, layers = one_particle(habit)
    true = at_2km(simulate.truth(CALM, layers=layers, averaging=averaging))
    expected = particles.variables(particles.builtin(), averaging=averaging).isel(particle=position)
    core = true.isel(doppler=(true.snr > 0).all("band").values)
    assert core.sizes["doppler"] > 2 and (core.purity == 1).all()
    for name in ("zdr", "sldr", "phi_bs", "rho_hv", "dsr_hh", "dsr_vv"):
        assert abs(core[name] - expected[name].variable).max() < 0.01


@pytest.mark.parametrize("elevation", [30, 45, 90])
def test_rain_falls_towards_the_radar_and_wind_carries_it(elevation):
    """Drops of 1 mm fall at 4 m/s at 20 °C. Wind of +5 m/s and 2 m/s per km blows away from the radar."""
    layers = [Layer("rain", 0, 500, size=1.0, mu=3000)]
    air = {"wind": 5, "shear": 2, "surface_temperature": 293.15}
    ds = simulate.spectra(CALM, layers=layers, elevation=elevation, **air).isel(time=0, range=0)
    sine, cosine = np.sin(np.radians(elevation)), np.cos(np.radians(elevation))
    np.testing.assert_allclose(moments(ds)[0], (5 + 2 * 0.2 * sine) * cosine - 4.0 * sine, atol=0.05)


def test_turbulence_sets_the_width():
    ds = at_2km(simulate.spectra(CALM, layers=one_particle("plate")[1], turbulence=0.4))
    np.testing.assert_allclose(moments(ds)[1], np.sqrt(0.4**2 + ds.velocity_step**2 / 12), rtol=5e-3)


@pytest.mark.parametrize("bins", [-300, -66, 66, 200])
def test_wind_rolls_the_spectrum_around_the_nyquist_interval(bins):
    wind = bins * 0.0940 / np.cos(np.radians(45))
    still, windy = (
        at_2km(simulate.spectra(CALM, bands="W", wind=speed, gate_shift=0)).spectrum_hh for speed in (0, wind)
    )
    np.testing.assert_allclose(windy, still.roll(doppler=bins), rtol=1e-4)


def test_attenuation_is_two_way_along_the_slant():
    """P.676-10 gives 0.109112 and 0.454986 dB/km in this air; 200 m of it is nearly uniform."""
    profile = np.ones((2, 2))
    environment = xr.Dataset(
        {
            "temperature": (("time", "height"), 288.15 * profile, {"units": "K"}),
            "absolute_humidity": (("time", "height"), 7.5 * profile, {"units": "g m-3"}),
            "pressure": (("time", "height"), 1013.25 * profile, {"units": "hPa"}),
        },
        {"time": np.array(["2020-01-01T00:00", "2020-01-01T00:05"], "M8[ns]"), "height": [0.0, 12000.0]},
    )
    free, weakened = (
        at_2km(simulate.spectra(CALM, environment=environment, attenuation=on)).spectrum_hh.sum("doppler")
        for on in (False, True)
    )
    np.testing.assert_allclose(decibels(free / weakened), 2 * 2.9 * np.array([0.109112, 0.454986]), atol=0.02)


def test_calibration_errors_add_to_what_the_radar_reads():
    profile = np.linspace(0, 2.3, 24)
    errors = {"zdr_offset": {"Ka": profile, "W": -0.4}, "phase_offset": 7.0, "dsr_offset": 1.5}
    good, bad = (at_2km(simulate.spectra(CALM, **changes)).sum("doppler") for changes in ({}, errors))
    zdr = [decibels(ds.spectrum_hh / ds.spectrum_vv) for ds in (good, bad)]
    phase = [np.degrees(np.arctan2(-ds.cross_im, ds.cross_re)) for ds in (good, bad)]
    np.testing.assert_allclose(zdr[1] - zdr[0], [0.9, -0.4], atol=1e-3)
    np.testing.assert_allclose(phase[1] - phase[0], 7, atol=1e-3)
    np.testing.assert_allclose(decibels(bad.spectrum_hh / good.spectrum_hh), [0, -1.5], atol=1e-3)


def test_ice_looks_round_from_below_but_for_the_antenna():
    leaky = Radar(TINY.chirps, sldr_floor=-20)
    ds = at_2km(simulate.spectra(CALM, layers=one_particle("plate")[1], elevation=90, radar=leaky)).sum(
        "doppler"
    )
    total = ds.spectrum_hh + ds.spectrum_vv
    np.testing.assert_allclose(ds.spectrum_hh, ds.spectrum_vv, rtol=1e-5)
    np.testing.assert_allclose(ds.cross_im / total, 0, atol=1e-6)
    np.testing.assert_allclose(decibels((total - 2 * ds.cross_re) / (total + 2 * ds.cross_re)), -20, atol=0.2)


def test_receiver_noise_has_the_stated_level_and_spread():
    ds = simulate.spectra(CALM, layers=[], noise="raw", n_profiles=100).sel(band="Ka", range=2000).compute()
    level = 1e-5 * 2**2 * 0.2522
    assert ds.attrs["noise_removed"] == "no"
    np.testing.assert_allclose(
        [ds.noise_h.mean(), ds.spectrum_hh.mean(), ds.spectrum_vv.mean()], level, rtol=5e-3
    )
    np.testing.assert_allclose(ds.spectrum_hh.std(), level / np.sqrt(56), rtol=0.03)
    np.testing.assert_allclose(ds.cross_re.std(), level / np.sqrt(2 * 56), rtol=0.03)


def test_noisy_spectra_average_to_the_exact_ones():
    scene = {"layers": [Layer("plate", 2000, 2100, reflectivity=-28)], "bands": "Ka"}
    exact = at_2km(simulate.spectra(CALM, **scene))
    noisy = simulate.spectra(CALM, **scene, noise="removed", n_profiles=300).sel(range=2900).compute()
    strong = exact.spectrum_hh > 4 * exact.noise_h
    assert strong.sum() >= 2
    assert abs(noisy.spectrum_hh.mean("time") / exact.spectrum_hh - 1).where(strong).max() < 0.03
    assert noisy.spectrum_hh.where(exact.spectrum_hh < 0.1 * exact.noise_h).count() == 0


def test_raw_spectra_lose_their_noise_in_polarimetric():
    out = simulate.spectra(CALM, noise="raw").spectral.polarimetric().compute()
    assert out.ze.where(out.height > 5500).count() < 3 < out.ze.count()


def test_phase_and_loss_build_up_along_the_path_through_ice():
    """The layer's first gate is at 1700 m, and gates are 300 m long."""
    effects = {"kdp": 3.0, "ice_loss": 0.5, "liquid_height": 500.0, "lwp": 200.0}
    clear, through = (
        simulate.spectra(CALM, **more).sel(range=[1700, 2900]).sum("doppler").compute()
        for more in ({}, effects)
    )
    turned = np.angle(
        (clear.cross_re + 1j * clear.cross_im) / (through.cross_re + 1j * through.cross_im), deg=True
    )
    np.testing.assert_allclose(np.diff(turned).ravel(), [3 * 1.2 * 35 / 94, 3 * 1.2], rtol=1e-3)
    loss = decibels(clear.spectrum_hh / through.spectrum_hh).values[:, 0]
    liquid = 2 * 0.2 * np.sqrt(2) * np.array([1.0, 4.5])
    np.testing.assert_allclose(loss[:, 1], liquid + np.array([0, 0.5 * 1.35]), rtol=1e-3)


def test_an_echo_that_approaches_too_fast_is_recorded_one_gate_farther_out():
    wind = -128 * 0.0940 / np.cos(np.radians(45))
    still, folded = (
        simulate.spectra(CALM, bands="W", wind=speed, texture=0).spectrum_hh.max("doppler")
        for speed in (0, wind)
    )
    np.testing.assert_allclose(folded.isel(range=slice(5, 13)), still.isel(range=slice(4, 12)), rtol=1e-4)


def test_gusts_and_mispointing_move_the_spectrum():
    gusty = simulate.truth(CALM, gusts=0.3, n_profiles=200).air_velocity
    assert float(gusty.std()) == pytest.approx(0.3, rel=0.05)
    still, apart = (at_2km(simulate.spectra(CALM, velocity_offset=v)).spectrum_hh for v in (0, 3 * 0.0940))
    np.testing.assert_allclose(apart.sel(band="W"), still.sel(band="W").roll(doppler=3), rtol=1e-4)
    np.testing.assert_array_equal(apart.sel(band="Ka"), still.sel(band="Ka"))


def test_a_layer_wobbles_as_its_particles_do_and_can_be_made_round():
    layers = [
        [Layer("plate", 1000, 5000, particles=[800], **more)]
        for more in ({}, {"wobble": 5}, {"anisotropy": 0})
    ]
    zdr = [
        float(simulate.truth(CALM, layers=one, wobble={"plate": 20}).zdr.sel(band="W").mean())
        for one in layers
    ]
    own = [
        particles.variables(particles.builtin(), wobble=w).zdr.sel(band="W", particle=800) for w in (20, 5)
    ]
    np.testing.assert_allclose(zdr, [*own, 0], atol=1e-4)


def test_it_is_lazy_and_seeded_whatever_the_chunks(monkeypatch):
    with no_compute():
        ds = simulate.spectra(radar=TINY, n_profiles=5)
        simulate.truth(radar=TINY, n_profiles=5)
    monkeypatch.setattr("icefuzz_xr.simulate.datasets._CHUNK_BYTES", 1)
    again, other = (simulate.spectra(radar=TINY, n_profiles=5, seed=seed) for seed in (0, 1))
    assert len(again.chunksizes["time"]) == 5
    xr.testing.assert_identical(again, ds)
    assert not other.spectrum_hh.equals(ds.spectrum_hh)


def test_mixed_habits_part_by_fall_speed():
    layers = [Layer("plate", 1000, 5000, size=0.5), Layer("graupel", 1000, 5000, size=1.5, reflectivity=0)]
    true = at_2km(simulate.truth(CALM, layers=layers))
    names = np.array(true.habit.flag_meanings.split())[true.habit[true.habit > 0]]
    assert (names[0], names[-1]) == ("graupel", "plate")
    assert 0.5 <= true.purity.min() < 1


def test_rain_wets_the_sensor_and_reaches_the_lowest_gate():
    ds = simulate.spectra(CALM, layers=[], rain_rate=1.0, surface_temperature=283.15).isel(time=0).compute()
    ze = ds.spectrum_hh.sel(band="Ka").sum("doppler")
    assert ds.rain_rate == 1 and ze[0] == pytest.approx(200, rel=1e-3)
    np.testing.assert_array_equal(ze > 0, ds.height < 10 / 0.0065)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: simulate.spectra(CALM, windspeed=3), "no option.*windspeed"),
        (lambda: simulate.spectra(CALM, surface_temperature=5), "surface_temperature.*K"),
        (lambda: simulate.spectra(CALM, wind="3"), "wind.*m/s"),
        (lambda: simulate.spectra(CALM, radar="tiny"), "simulate.Radar"),
        (lambda: simulate.spectra(Layer("plate", 0, 1)), "list of"),
        (lambda: simulate.spectra(CALM, table=particles.builtin().sel(band=["W"])), "both bands"),
        (lambda: simulate.spectra(CALM, bands=["X"]), "bands"),
        (lambda: simulate.spectra(CALM, n_profiles=0), "n_profiles"),
        (lambda: simulate.spectra(CALM, noise=False), "'none'"),
        (lambda: simulate.spectra(CALM, start="noon-ish"), "start"),
        (lambda: simulate.spectra(CALM, environment="hatpro/"), "open_environment"),
        (lambda: simulate.spectra(CALM, zdr_offset={"Ka": 1}), "zdr_offset"),
        (lambda: simulate.spectra(CALM, layers=[Layer("hail", 0, 1)]), "hail.*plate"),
        (lambda: simulate.spectra(CALM, layers=[Layer("plate", 0, 1, particles=[-5])]), "positions"),
        (lambda: simulate.spectra(CALM, radar=Radar(TINY.chirps[::-1])), "order of range"),
        (lambda: simulate.truth(CALM, like=simulate.spectra(CALM)), "polarimetric"),
        (lambda: Layer("plate", 2000, 1000), "below its top"),
        (lambda: Chirp(100, 30, 0, 64, 0.1, 0.1), "n_gates"),
    ],
)
def test_bad_options_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
