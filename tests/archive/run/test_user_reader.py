"""``process_archive(reader=...)``: another radar's files."""

import warnings

import numpy as np
import pytest
import xarray as xr

import icefuzz_xr as ix

from ..helpers import assert_equals_chain, assert_plain_view_agrees, chain, only, run, write_hours


def write(folder, minute, bands=("Ka", "W"), late=0):
    """Write six profiles of a made-up radar as NumPy's own format: a bell in each gate."""
    folder.mkdir(exist_ok=True)
    rng = np.random.default_rng(minute)
    time = np.datetime64("2021-01-26T18:00", "ns") + np.timedelta64(1, "s") * (
        60 * minute + 10 * np.arange(6) + late
    )
    bell = np.exp(-(((np.linspace(-4, 4, 32) + 1) / 0.6) ** 2)) * rng.uniform(0.5, 2, (6, 5, 1))
    path = folder / f"{minute}_{''.join(bands)}.npz"
    np.savez(path, time=time, **{band: np.where(bell > 0.01, bell, np.nan) for band in bands})
    return path


def bands_of(path):
    dims = ("time", "range", "doppler")
    with np.load(path) as file:
        coords = {"time": file["time"], "range": 3e3 + 30 * np.arange(5), "doppler": (np.arange(32) - 16) / 4}
        scales = {"spectrum_hh": 1.0, "spectrum_vv": 0.5, "cross_re": 0.7, "cross_im": 0.01}
        return {
            band: xr.Dataset({name: (dims, scale * file[band]) for name, scale in scales.items()}, coords)
            for band in {"Ka", "W"} & set(file)
        }


def read(path):
    return ix.from_spectra(bands_of(path), elevation=45) if path.suffix == ".npz" else None


def expected(paths):
    parts = [bands_of(path) for path in paths]
    bands = {band: xr.concat([own[band] for own in parts if band in own], "time") for band in ("Ka", "W")}
    return chain(ix.from_spectra(bands, elevation=45))


def test_it_stores_what_the_chain_gives_and_resumes_and_skips(radar, store):
    files = [write(radar, 0), write(radar, 60)]
    (radar / "README").write_text("no spectra")
    (radar / "cut.npz").write_bytes(files[0].read_bytes()[:99])
    report = run(radar, store, reader=read)
    assert (list(report.processed), list(report.skipped)) == (files, [radar / "cut.npz"])
    assert list(ix.open_archive(store).children) == [read(files[0]).attrs["chirp_program"]]
    (radar / "cut.npz").unlink()
    files.append(write(radar, 120))
    asked = set()
    report = run(radar, store, reader=lambda path: asked.add(path.name) or read(path))
    assert (list(report.processed), asked) == (files[2:], {files[2].name, "README"})
    assert "were read by read" in report.warnings[0]
    assert_equals_chain(only(store), expected(files))
    assert_plain_view_agrees(store)
    with pytest.raises(ix.StoreError, match="Give reader again"):
        run(radar, store)


def test_a_file_for_each_band_is_paired_also_out_of_step_and_late(radar, store):
    files = [write(radar, 0, ["Ka"]), write(radar, 1, ["Ka"])]
    run(radar, store, reader=read)
    files.append(write(radar, 0, ["W"], late=31))
    run(radar, store, reader=read)
    assert_equals_chain(only(store), expected(files))


def test_lazy_spectra_with_several_chirps_in_blocks(radar, store, monkeypatch):
    monkeypatch.setattr("icefuzz_xr.archive.run.work._BLOCK_BYTES", 2e5)
    write_hours(radar, [0])
    run(radar, store, reader=ix.open_radar, content="polarimetric")
    assert_equals_chain(only(store), chain(radar))


def test_its_warnings_reach_the_report(radar, store):
    def doubtful(path):
        warnings.warn("This may be noise.", ix.IceFuzzWarning, stacklevel=1)
        return read(path)

    assert run(write(radar, 0), store, reader=doubtful).warnings == ("This may be noise.",)


def test_slips(radar, store):
    path = write(radar, 0)
    with pytest.raises(ix.InputError, match="phase_sign applies to RPG's files"):
        run(radar, store, reader=read, phase_sign=-1)
    with pytest.raises(ix.InputError, match="must be a function"):
        run(radar, store, reader="read")
    assert "must return what from_spectra gives" in run(radar, store, reader=bands_of).skipped[path]


@pytest.mark.slow
def test_on_a_cluster(radar, store, cluster_client):
    files = [write(radar, minute) for minute in range(5)]
    assert run(radar, store, client=cluster_client, reader=read).ok
    assert_equals_chain(only(store), expected(files))
