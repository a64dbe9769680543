"""The reader of Lu et al. (2016), on files that the tests write in its published layout."""

import itertools

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr.errors import FormatError, IceFuzzError, IceFuzzWarning, InputError
from icefuzz_xr.particles import open_lu2016, open_table, variables
from tests.particles.lu_files import PHASE, reduced_file, write, write_database

COUNTS = {"aggregate": 660, "branched_planar": 405, "column": 30, "plate": 44, "graupel": 640}


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return write_database(tmp_path_factory.mktemp("Lu [2016] é"))


def open_plates(folder, ds):
    write(folder, "Plates", ds)
    with pytest.warns(IceFuzzWarning, match=r"column 0 \(published: 30\), plate 5 \(published: 44\)"):
        return open_lu2016(folder)


def zdr_at_30(anisotropy):
    return -20 * np.log10(1 - anisotropy * 0.75)


@pytest.mark.filterwarnings("error::icefuzz_xr.errors.IceFuzzWarning")
@pytest.mark.parametrize(("method", "anisotropy"), [("GMM", 0.5), ("dda", 0.25)])
def test_each_particle_comes_once_from_the_chosen_method(database, method, anisotropy):
    table = open_lu2016(database, method=method)
    assert table.particle_type.to_series().value_counts().to_dict() == COUNTS
    assert table.elevation.values.tolist() == list(range(0, 100, 10))
    out = variables(table, elevation=30)
    expected = np.where(out.particle_type == "aggregate", zdr_at_30(0.5), zdr_at_30(anisotropy))
    np.testing.assert_allclose(out.zdr, [expected, expected], atol=1e-4)
    np.testing.assert_allclose(out.phi_bs, PHASE, atol=1e-4)
    # Rayleigh scatterers have no DSR only if the files' own wavelengths are used: 8.4 mm is not 35 GHz.
    np.testing.assert_allclose(out.dsr_hh, 0, atol=1e-4)
    assert out.attrs["table"] == f"lu2016-{method.upper()}"


def test_phase_sign_and_saving(database, tmp_path):
    table = open_lu2016(str(database), phase_sign=-1)
    np.testing.assert_allclose(variables(table).phi_bs, -PHASE, atol=1e-4)
    table.to_netcdf(tmp_path / "lu.nc")
    xr.testing.assert_identical(open_table(tmp_path / "lu.nc"), table)


def test_order_of_dimensions_and_of_their_values_does_not_matter(tmp_path):
    # Equal lengths, so that only the names can tell the dimensions apart.
    ds = reduced_file(5, azimuths=range(0, 50, 10), polar_angles=range(30, 80, 10))
    expected = open_plates(tmp_path, ds)
    backwards = ds.isel(wavelength=slice(None, None, -1), incident_polar_angle=slice(None, None, -1))
    for order in list(itertools.permutations(ds.dims))[::5]:
        xr.testing.assert_allclose(open_plates(tmp_path, backwards.transpose(*order)), expected)


def test_stated_units_are_converted_and_area_is_from_below(tmp_path):
    ds = reduced_file(5)
    area = ds.maximum_dimension**2 * np.cos(np.radians(ds.incident_polar_angle)) / 100
    other = ds.assign(
        mass=(ds.mass / 1e6).assign_attrs(units="kg"), projected_area=area.assign_attrs(units="cm2")
    )
    table = open_plates(tmp_path, other)
    np.testing.assert_allclose(table.mass, ds.mass)
    np.testing.assert_allclose(table.area, ds.maximum_dimension**2, rtol=1e-6)
    assert open_plates(tmp_path, ds).area.isnull().all()


def scaled(ds, prefix, factor):
    return ds.assign({name: ds[name] * factor for name in ds if name.startswith(prefix)})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda ds: scaled(ds, "S", 1e-3), "sigma_backward_hh is not"),
        (lambda ds: scaled(ds, "sigma_backward_vv", 2), "sigma_backward_vv is not"),
        (lambda ds: scaled(ds, "Sh", -1), "BSA already"),
        (lambda ds: scaled(ds, "mass", 0), "not positive"),
        (lambda ds: scaled(ds, "Svv_backward_real", np.nan), "missing backscatter"),
        (lambda ds: ds.drop_vars("Svv_backward_imag"), "Svv_backward_imag"),
        (lambda ds: ds.drop_vars("incident_polar_angle"), "incident_polar_angle"),
        (lambda ds: ds.isel(wavelength=[1, 2]), "no wavelength in W band"),
        (lambda ds: ds.assign(mass=ds.mass.assign_attrs(units="stone")), "stone"),
    ],
)
def test_a_file_that_fails_a_check_is_named(tmp_path, spoil, cause):
    write(tmp_path, "Plates", spoil(reduced_file(5)))
    with pytest.raises(IceFuzzError, match=f"psuaydinetal_plates_GMM.nc.*{cause}"):
        open_lu2016(tmp_path)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda ds: scaled(ds, "mass", 1e-3),
        lambda ds: ds.assign_coords(wavelength=ds.wavelength.values[[1, 0, 2, 3]]),
    ],
)
def test_small_particles_far_from_rayleigh_warn(tmp_path, spoil):
    write(tmp_path, "Plates", spoil(reduced_file(5)))
    with pytest.warns(IceFuzzWarning) as caught:
        open_lu2016(tmp_path)
    assert "Rayleigh's law" in str(caught.pop(IceFuzzWarning).message)


def test_bad_folders_and_options(tmp_path):
    with pytest.raises(InputError, match="not a folder"):
        open_lu2016(tmp_path / "absent")
    with pytest.raises(InputError, match="holds no file of Lu"):
        open_lu2016(tmp_path)
    path = write(tmp_path, "Plates", reduced_file(5))
    for options in ({"method": "both"}, {"phase_sign": 0}):
        with pytest.raises(InputError, match=next(iter(options))):
            open_lu2016(tmp_path, **options)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(FormatError, match="cannot be read"):
        open_lu2016(tmp_path)
    path.with_stem(path.stem + " (copy)").touch()
    with pytest.raises(InputError, match="twice"):
        open_lu2016(tmp_path)
