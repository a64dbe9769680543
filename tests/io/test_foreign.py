"""Other radars' files get advice, and the advice works. The files here are laid out as MIRA's."""

import numpy as np
import pytest
import xarray as xr

from icefuzz_xr import IceFuzzError, from_spectra, open_radar

COORDS = {"time": np.array(["2021-01-26T18:00"], "M8[ns]"), "range": [3000.0, 3030.0]}


def refusal(ds, path):
    ds.to_netcdf(path)
    with pytest.raises(IceFuzzError, match="not an RPG cloud radar file") as caught:
        open_radar(path)
    return str(caught.value)


def test_spectra_are_sent_to_from_spectra(tmp_path):
    coords = COORDS | {"doppler": np.linspace(-4, 4, 8, endpoint=False)}
    text = refusal(xr.Dataset({"SPCco": (tuple(coords), np.ones((1, 2, 8)))}, coords), tmp_path / "a.znc")
    assert all(part in text for part in ("'SPCco'", "'spectrum_hh'", "from_spectra"))
    renamed = xr.load_dataset(tmp_path / "a.znc", engine="netcdf4").rename(SPCco="spectrum_hh")
    assert from_spectra({"Ka": renamed}, elevation=45).spectrum_hh.sum() == 16


def test_moments_are_sent_to_classify(tmp_path):
    values = {"ZDRg": 3.0, "SLDRg": -15.0, "DPSg": 0.0}
    moments = xr.Dataset({name: (tuple(COORDS), [[value] * 2]) for name, value in values.items()}, COORDS)
    text = refusal(moments, tmp_path / "a.mmclx")
    assert "no Doppler spectra" in text and "fuzzy.classify" in text and "from_spectra" not in text
    out = moments.rename(ZDRg="zdr", SLDRg="sldr", DPSg="phi_bs").expand_dims(band=["Ka"]).fuzzy.classify()
    assert (out.habit > 1).all()


def test_what_is_no_radars_file_gets_no_radars_advice(tmp_path):
    text = refusal(xr.Dataset({"LWP": ("time", [1.0])}), tmp_path / "a.nc")
    assert "nothing on range gates" in text and "from_spectra" not in text


def test_unknown_binary_files_and_folders_of_them(tmp_path):
    (tmp_path / "a.pds").write_bytes(bytes(range(64)))
    for path in (tmp_path / "a.pds", tmp_path):
        with pytest.raises(IceFuzzError, match=r"another radar.*from_spectra"):
            open_radar(path)
