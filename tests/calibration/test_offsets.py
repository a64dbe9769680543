import dataclasses

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from icefuzz_xr import calibrate, open_radar, simulate
from icefuzz_xr.calibration.offsets import offsets_at, open_calibration
from icefuzz_xr.errors import FormatError, IceFuzzError, IceFuzzWarning
from tests import no_compute
from tests.environment.files import minutes, radar

LONG = (
    "band,range (m),zdr_offset (dB),phase_offset (°)\n"
    "Ka,1500,0.2,-1\nKa,3500,0.6,-3\nW,1500,-0.1,4\nW,2500,,\nW,3500,-0.5,8\n"
)
WIDE = (
    "Calibration of 19 May\n\nRange [km];ZDR Ka [dB];ZDR_offset_W;Ka phase (deg);phi 94 GHz (°)\n"
    "3,5;0,6;-0,5;-3;8\n1,5;0,2;-0,1;-1;4\n"
)


def dated(minute, zdr, program="A", bands=("Ka", "W")):
    coords = {"band": list(bands), "time": minutes(minute)[0], "chirp_program": program}
    return xr.Dataset({"zdr_offset": ("band", np.full(len(bands), zdr))}, coords)


@pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")
@pytest.mark.parametrize("content", [LONG.encode("cp1252"), WIDE.encode("utf-16")], ids=["long", "wide"])
def test_tables_are_interpolated_in_range_and_held_at_their_ends(tmp_path, content):
    (tmp_path / "cal.csv").write_bytes(content)
    offsets = offsets_at(radar(), tmp_path / "cal.csv")
    assert_allclose(offsets.zdr_offset, [[0.2, 0.3, 0.6], [-0.1, -0.2, -0.5]], rtol=1e-6)
    assert_allclose(offsets.phase_offset, [[-1, -1.5, -3], [4, 5, 8]], rtol=1e-6)


def test_phase_in_radians_is_interpolated_across_180_degrees():
    phase = ("range", np.deg2rad([178, -178]), {"units": "rad"})
    offsets = offsets_at(radar(gates=[2000.0]), xr.Dataset({"phase_offset": phase}, {"range": [1000, 3000]}))
    assert_allclose(offsets.phase_offset % 360, 180)
    assert (offsets.zdr_offset == 0).all()


@pytest.mark.parametrize("lazy", [False, True])
def test_each_time_and_band_takes_the_nearest_of_its_chirp_program(lazy):
    ds = radar(minutes(-500, 4, 6, 19)).assign_attrs(chirp_program="A")
    parts = [dated(10, 0.2), dated(0, 0.1), dated(5, 0.9, "B"), dated(20, 0.3, bands=["W"])]
    with no_compute():
        zdr = offsets_at(ds.chunk(time=3) if lazy else ds, parts).zdr_offset
    assert zdr.dims == ("band", "time", "range") and (zdr.chunks is not None) == lazy
    assert_allclose(zdr[..., 0], [[0.1, 0.1, 0.2, 0.2], [0.1, 0.1, 0.2, 0.3]], rtol=1e-6)
    assert_allclose(offsets_at(ds.isel(time=3, band=1, range=0), parts).zdr_offset, 0.3, rtol=1e-6)


def test_a_band_or_program_without_a_profile_is_reported():
    ds = radar().assign_attrs(chirp_program="A")
    with pytest.warns(IceFuzzWarning, match="no profile of Ka for chirp program A"):
        assert_allclose(offsets_at(ds, dated(0, 0.5, bands=["W"])).zdr_offset[:, 0], [0, 0.5])
    with pytest.warns(IceFuzzWarning, match="no profile of Ka and W"):
        assert (offsets_at(ds, dated(0, 0.5, "B")).zdr_offset == 0).all()


@pytest.mark.filterwarnings("error::icefuzz_xr.IceFuzzWarning")
def test_parts_without_times_are_merged():
    dsr = xr.Dataset({"dsr_offset": 1.5})
    assert_allclose(offsets_at(radar(), dsr).dsr_offset, [1.5] * 3)
    parts = [xr.Dataset({"zdr_offset": zdr}, {"band": band}) for band, zdr in (("Ka", 0.25), ("w", 0.5))]
    assert_allclose(offsets_at(radar(), [*parts, dsr]).zdr_offset[:, 0], [0.25, 0.5])


def test_a_table_with_times_and_programs_survives_netcdf(tmp_path):
    rows = [
        f"2021-01-2{day},{name},{band},100,0.{day}" for day, name in ("1A", "2B") for band in ("35", "94")
    ]
    (tmp_path / "cal.csv").write_text("\n".join(["date,chirp_program,band,range,zdr", *rows]))
    calibration = open_calibration(tmp_path / "cal.csv")
    calibration.to_netcdf(tmp_path / "cal.nc")
    xr.testing.assert_identical(open_calibration(tmp_path / "cal.nc"), calibration)
    offsets = offsets_at(radar().assign_attrs(chirp_program="A"), tmp_path / "cal.nc")
    assert_allclose(offsets.zdr_offset, 0.1, rtol=1e-6)
    calibration.assign_attrs(format_version=2).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(FormatError, match="format version 2"):
        open_calibration(tmp_path / "new.nc")


def test_a_table_without_a_band_says_that_it_serves_both(tmp_path):
    (tmp_path / "cal.csv").write_text("range,zdr_offset\n100,0.5\n")
    with pytest.warns(IceFuzzWarning, match="names no band"):
        assert (open_calibration(tmp_path / "cal.csv").zdr_offset.values == [[0.5], [0.5]]).all()


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (LONG.replace("W,1500", "X,1500"), "line 4: the band 'X'"),
        (LONG.replace("W,1500", "Ka,1500"), "line 2: a later row"),
        (LONG.replace("W,1500", "W,"), "line 4: the row has no range"),
        (LONG.replace("(dB)", "(linear)"), "'zdr_offset' has units 'linear'"),
        (LONG.replace("0.6", "60"), "too much"),
        (WIDE.replace(" [km]", ""), "m or km"),
        ("band,range\nKa,100\n", "needs a column"),
        (xr.Dataset({"zdr": 0.1}), "must hold one of"),
        ([xr.Dataset({"zdr_offset": 0.1}), xr.Dataset({"zdr_offset": 0.2})], "needs a 'time'"),
        (0.3, "not float"),
    ],
)
def test_bad_calibrations_name_the_cause(tmp_path, source, cause):
    if isinstance(source, str):
        (tmp_path / "cal.csv").write_text(source, encoding="utf-8")
        source = tmp_path / "cal.csv"
    with pytest.raises(IceFuzzError, match=cause):
        open_calibration(source)


def test_a_band_that_runs_alone_keeps_its_calibration():
    event = dated(0, 0.5, "KaW_1").assign_coords(band_program=("band", ["Ka_2", "W_3"]))
    alone = radar().sel(band=["W"]).assign_attrs(chirp_program="W_3")
    assert (offsets_at(alone, [event, dated(5, 0.9, "KaW_4")]).zdr_offset == 0.5).all()


@pytest.mark.parametrize("bands", [("Ka", "W"), ("W",)])
@pytest.mark.parametrize("released", [False, True])
def test_a_calibration_serves_gates_that_differ_by_millimetres(tmp_path, bands, released):
    def files(name, shift, layers, **scene):
        chirps = [dataclasses.replace(c, first_range=c.first_range + shift) for c in simulate.TINY.chirps]
        ds = simulate.spectra(layers, radar=simulate.Radar(tuple(chirps)), zdr_offset=0.5, **scene)
        return simulate.write_lv0(ds, tmp_path / name)

    rain = {"elevation": 90, "rain_rate": 1, "n_profiles": 10}
    first = files("first", 0, [], **rain)
    calibration = calibrate([*first, *files("second", -0.02, [], start="2021-06-01", **rain)])
    assert calibration.sizes["range"] == 24
    assert set(calibration.chirp_program.values) == {open_radar(first).attrs["chirp_program"]}
    calibration.drop_vars(["chirp_layout"] * released).to_netcdf(tmp_path / "offsets.nc")

    near, far = (open_radar(files(f"by{shift}", shift, [], n_profiles=1, bands=bands)) for shift in (0.02, 1))
    assert near.attrs["chirp_program"] not in [
        *calibration.chirp_program.values,
        *calibration.band_program[0],
    ]
    np.testing.assert_allclose(offsets_at(near, tmp_path / "offsets.nc").zdr_offset, 0.5, atol=0.05)
    with pytest.warns(IceFuzzWarning, match="no profile"):
        assert not offsets_at(far, tmp_path / "offsets.nc").zdr_offset.any()
