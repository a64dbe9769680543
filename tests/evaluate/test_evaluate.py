"""The evaluation itself: that it holds particles out, adds the stated errors, and reports what it counts."""

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

from icefuzz_xr import evaluate, particles
from icefuzz_xr.cli import main
from icefuzz_xr.errors import IceFuzzError
from icefuzz_xr.evaluate import spectra, trials
from icefuzz_xr.evaluate.particles import miscalibrated

CSV = """particle_type,zdr_Ka,sldr_Ka,phi_bs_Ka,zdr_W,sldr_W,phi_bs_W,dsr_hh,dsr_vv
plate,3.5,-14,0,3.5,-14,0.1,0.3,0.3
Graupel,-0.5,-25,2,-2,-10,40,15,13
"""


@pytest.fixture(scope="module")
def small_table():
    table = particles.builtin()
    types = table.particle_type.values
    return table.isel(
        particle=np.concatenate([np.flatnonzero(types == name)[:20] for name in np.unique(types)])
    )


@pytest.fixture
def measured(monkeypatch):
    """Keep what each condition gives the classifier."""
    seen, add = {}, trials.Tally.add

    def spy(self, memberships, condition, ds, *rest):
        seen[condition] = ds
        add(self, memberships, condition, ds, *rest)

    monkeypatch.setattr(trials.Tally, "add", spy)
    return seen


def test_shuffled_labels_score_no_better_than_chance(small_table):
    """Chance is 20 %."""
    labels = np.random.default_rng(0).permutation(small_table.particle_type.values)
    shuffled = small_table.assign_coords(particle_type=("particle", labels))
    result = evaluate.held_out_particles(
        "smooth", table=shuffled, conditions="both bands", folds=2, repeats=5
    )
    assert (result.confusion.sum("habit_class") == 20 * 5).all()
    assert result.balanced_accuracy < 0.3


@pytest.mark.parametrize("test", [evaluate.held_out_particles, evaluate.simulated_spectra])
def test_no_particle_meets_memberships_that_saw_it(small_table, monkeypatch, test):
    seen, met = [], []
    compile_, scene_of, trial = trials.Trainer.compile, spectra.scene_of, evaluate.particles._trial

    def note_seen(self, mask):
        seen.append(set(small_table.particle.values[mask]))
        return compile_(self, mask)

    def note_scene(*args):
        scene = scene_of(*args)
        met.append({small_table.particle.values[k] for layer in scene.layers for k in layer.particles})
        return scene

    def note_trial(tally, memberships, samples, *rest):
        met.append(set(samples.particle.values))
        trial(tally, memberships, samples, *rest)

    monkeypatch.setattr(trials.Trainer, "compile", note_seen)
    monkeypatch.setattr(spectra, "scene_of", note_scene)
    monkeypatch.setattr(evaluate.particles, "_trial", note_trial)
    size = {"clouds": 1} if test is evaluate.simulated_spectra else {"repeats": 1}
    test("setup1", table=small_table, conditions="Ka alone", folds=2, **size)
    assert len(met) == 2
    assert all(tested and not tested & known for tested, known in zip(met, seen, strict=True))


def test_particles_get_the_stated_noise_and_inputs(small_table, measured):
    one = particles.variables(small_table, averaging="covariance").isel(particle=[0])
    evaluate.outside_particles(one, "setup1", table=small_table, repeats=4000)
    plain = measured["both bands"]
    stated = {"zdr": 0.2, "sldr": 1, "phi_bs": 1.5, "rho_hv": 0.005, "dsr_hh": 0.7, "dsr_vv": 0.7}
    assert set(plain) == set(stated)
    for name, deviation in stated.items():
        np.testing.assert_allclose(np.sqrt(((plain[name] - one[name]) ** 2).mean()), deviation, rtol=0.04)
    assert measured["W alone"].band.values.tolist() == ["W"] and "dsr_hh" not in measured["W alone"]
    assert [name for name, ds in measured.items() if "temperature" in ds] == ["with temperature"]
    for name, error in {"zdr": -0.2, "phi_bs": -2, "dsr_hh": -1, "dsr_vv": -1}.items():
        np.testing.assert_allclose(measured["all errors -"][name] - plain[name], error)


def test_spectra_get_the_stated_errors_and_are_harder_when_weak(small_table, measured):
    conditions = ["both bands", "all errors +", "W alone"]
    result = evaluate.simulated_spectra("smooth", table=small_table, conditions=conditions, folds=2, clouds=1)
    for name, error in {"zdr": 0.2, "phi_bs": 2, "dsr_hh": 1}.items():
        difference = measured["all errors +"][name] - measured["both bands"][name]
        assert difference.median() == pytest.approx(error, abs=1e-3)
    assert not {"temperature", "lwp", "dsr_hh"} & set(measured["W alone"])
    by_snr = result.balanced_accuracy_by_snr.sel(condition="both bands").squeeze()
    assert by_snr.sel(snr=20) > max(0.5, by_snr.sel(snr=0))
    assert "by SNR" in evaluate.report(result)


def test_calibration_errors_move_sldr():
    """For a sphere, SLDR becomes |1 - g|² / |1 + g|², with g the V channel's complex gain."""
    sphere = xr.Dataset({"zdr": 0.0, "phi_bs": 0.0, "sldr": -90.0})
    gain = 10 ** (-0.2 / 20) * np.exp(1j * np.radians(2))
    moved = miscalibrated(sphere, trials.Condition(zdr=0.2, phase=2))
    assert moved.sldr == pytest.approx(20 * np.log10(abs((1 - gain) / (1 + gain))), abs=0.01)


def test_habits_are_not_laid_out_by_temperature_alone():
    celsius = trials.draw_temperatures(np.random.default_rng(0), "branched_planar", 20000)
    assert ((celsius >= -20) & (celsius <= -10)).mean() == pytest.approx(0.5 + 0.5 * 10 / 39, abs=0.02)
    assert celsius.min() < -39 and celsius.max() > -2


def test_the_command_prints_and_saves_every_preset(small_table, tmp_path):
    small_table.to_netcdf(tmp_path / "table.nc")
    (tmp_path / "mine.csv").write_text(CSV)
    options = [
        "--table",
        tmp_path / "table.nc",
        "--check",
        tmp_path / "mine.csv",
        "-o",
        tmp_path / "scores.nc",
    ]
    quick = ["--folds", 2, "--clouds", 0, "--condition", "both bands", "--condition", "own averaging"]
    result = CliRunner().invoke(main, ["evaluate", *map(str, options + quick)])
    assert result.exit_code == 0, result.output
    assert "not from observed truth" in result.output and "2 particles of mine.csv" in result.output
    with xr.open_datatree(tmp_path / "scores.nc") as tree:
        scores = tree["particles"].dataset.sel(condition="both bands")
        assert scores.preset.values.tolist() == ["setup1", "setup2", "setup3", "smooth"]
        row = [line for line in result.output.splitlines() if line.startswith("| both bands")][1]
        printed = [float(cell.split()[0]) for cell in row.split("|")[2:-1]]
        np.testing.assert_allclose(printed, 100 * scores.balanced_accuracy, atol=0.05)
        assert tree["check"].confusion.sel(preset="smooth", true_class="graupel").sum() == 200


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("particle_type", "kind"), "particle_type"),
        (CSV.replace("Graupel", "hail"), "hail"),
        (CSV.replace("3.5,-14,0,", "3.5,low,0,"), "line 2"),
        (CSV.replace("phi_bs_W", "phi_bs_W (K)"), "phi_bs"),
    ],
)
def test_a_bad_check_file_is_refused(small_table, tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(IceFuzzError, match=message):
        evaluate.outside_particles(tmp_path / "bad.csv", "setup1", table=small_table)


@pytest.mark.parametrize("option", [{"folds": 1}, {"folds": 21}, {"repeats": 0}, {"conditions": ["rain"]}])
def test_bad_options_are_named(small_table, option):
    with pytest.raises(IceFuzzError, match=next(iter(option))):
        evaluate.held_out_particles("setup1", table=small_table, **option)
