import pytest

from icefuzz_xr import IceFuzzError, fuzzy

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
