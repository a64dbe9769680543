import numpy as np
import pandas as pd
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError, IceFuzzWarning, fuzzy

TABLE = "particle_type;zdr_W;phi_bs_W (°)\nplate;3,1;0,25\n{};-0,5;-7,25\n"


@pytest.mark.parametrize(
    ("label", "encoding"), [("graupel", "cp1252"), ("крупа", "utf-8"), ("крупа", "utf-16")]
)
def test_labels_come_as_written(label, encoding, tmp_path):
    (tmp_path / "samples.csv").write_text(TABLE.format(label), encoding)
    samples = fuzzy.open_samples(tmp_path / "samples.csv")
    assert samples.particle_type.values.tolist() == ["plate", label]
    assert samples.zdr.sel(band="W").values.tolist() == [3.1, -0.5]


@pytest.mark.parametrize(("label", "message"), [("крупа", "line 3.*UTF-8"), ("Total", "line 3.*Delete")])
def test_labels_that_would_become_a_false_class_are_refused(label, message, tmp_path):
    (tmp_path / "samples.csv").write_text(TABLE.format(label), "cp1251")
    with pytest.raises(IceFuzzError, match=message):
        fuzzy.open_samples(tmp_path / "samples.csv")


TRAPEZOID = {"terms": {"zdr_W": {"shape": "trapezoid"}}}


def given_as(form, tmp_path, **columns):
    frame = pd.DataFrame(columns)
    frame.to_csv(tmp_path / "samples.csv", index=False)
    if form == "Dataset":
        return xr.Dataset({name: ("particle", np.array(column)) for name, column in columns.items()})
    return frame if form == "DataFrame" else fuzzy.open_samples(tmp_path / "samples.csv")


@pytest.mark.parametrize("form", ["table", "DataFrame", "Dataset"])
@pytest.mark.parametrize("fill", [-999, -9999.9, -99.9, 9999, 9.96921e36])
def test_fill_values_are_no_measurements(tmp_path, form, fill):
    labels = ["aggregate"] * 2 + ["plate"] * 3
    samples = given_as(form, tmp_path, particle_type=labels, zdr_W=[0.0, 1, 4, 6, fill])
    grids = fuzzy.compile_memberships(samples, preset=TRAPEZOID)
    assert grids.zdr_W.sel(habit_class="plate").interp(zdr_W_x=[0.5, 5]).values.tolist() == [0, 1]
    assert abs(grids.zdr_W_x).max() < 20


def test_a_fill_value_is_missing_in_any_units_and_as_a_label(tmp_path):
    (tmp_path / "a.csv").write_text("particle_type,phi_bs_W (rad),rho_hv_W\nplate,-99,-1\n-999,0.1,0.9\n")
    samples = fuzzy.open_samples(tmp_path / "a.csv")
    np.testing.assert_allclose(
        [samples.phi_bs[0], samples.rho_hv[0]], [[np.nan, 5.7296], [np.nan, 0.9]], 1e-4
    )
    assert samples.particle_type.values.tolist() == ["plate", ""]


@pytest.mark.parametrize("form", ["table", "DataFrame", "Dataset"])
@pytest.mark.parametrize(("right", "slip"), [("plate", "plates"), ("column", "colunm"), ("needle", "Needle")])
def test_a_label_that_is_nearly_another_gives_a_warning(tmp_path, form, right, slip):
    labels = [right] * 3 + [slip] * 2
    with pytest.warns(IceFuzzWarning, match=f"2 labelled '{slip}' beside 3 labelled '{right}'"):
        samples = given_as(form, tmp_path, particle_type=labels, zdr_W=[0.0, 1, 2, 4, 6])
        fuzzy.compile_memberships(samples, preset=TRAPEZOID)


@pytest.mark.filterwarnings("error")
def test_classes_that_are_meant_to_differ_give_none():
    labels = ["rimed", "unrimed", "type1", "type2", "plate_a", "plate_b", "thin_plate", "thick_plate"]
    samples = fuzzy.open_samples(pd.DataFrame({"particle_type": labels, "zdr_W": 1.0}))
    assert samples.particle_type.values.tolist() == labels and samples.zdr.dims == ("band", "particle")
