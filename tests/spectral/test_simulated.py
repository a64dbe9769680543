"""Noise-free simulated clouds, whose bins integrate power as a radar's do, against their truth."""

import pytest

from icefuzz_xr import Status, simulate
from icefuzz_xr.spectral import polarimetric


def worst_errors(turbulence, wind, interpolation):
    scene = simulate.Scene(n_profiles=3, noise="none", turbulence=turbulence, wind=wind, shear=0.1 * wind)
    pol = polarimetric(simulate.spectra(scene), interpolation=interpolation).compute()
    true = simulate.truth(scene, like=pol).compute()
    core = ((pol.reflectivity > pol.reflectivity.max("doppler") - 10) & (pol.snr > 3)).all("band")
    whole = pol.status & Status.INCOMPLETE_ECHO == 0  # The others' echoes were never recorded.
    assert ((~whole).sum("range") <= 3).all() and not pol.dsr_hh.where(~whole).count()
    core = core & whole.variable
    assert core.sum() > 1000
    names = ("zdr", "phi_bs", "sldr", "dsr_hh", "dsr_vv")
    return {
        name: float(abs(pol[name].variable - true[name].variable).where(core.variable).max())
        for name in names
    }


@pytest.mark.parametrize("wind", [-15, 15])
@pytest.mark.parametrize(("interpolation", "turbulence"), [("linear", 0.3), ("average", 0.12)])
def test_folded_and_attenuated_clouds_give_back_the_truth(interpolation, turbulence, wind):
    limits = {"zdr": 0.05, "phi_bs": 0.2, "sldr": 0.2, "dsr_hh": 0.2, "dsr_vv": 0.2}
    errors = worst_errors(turbulence, wind, interpolation)
    assert {name: error for name, error in errors.items() if not error < limits[name]} == {}


def test_moving_folded_echoes_back_restores_dsr_and_the_classes():
    scene = simulate.Scene(n_profiles=2, noise="none", turbulence=0.3, wind=-15, shear=-1.5)
    ds, unshifted = (simulate.spectra(scene, gate_shift=shift).compute() for shift in (-1, 0))
    right = polarimetric(unshifted)
    habit, errors, changed = right.fuzzy.classify("setup3").habit.variable, [], []
    for pol in (polarimetric(ds), polarimetric(ds, gate_shift=0)):
        alike = pol.velocity_start.variable == right.velocity_start.variable
        errors.append(abs(pol.dsr_hh.variable - right.dsr_hh.variable).where(alike).median())
        changed.append(
            (pol.fuzzy.classify("setup3").habit.variable != habit).where(alike & (habit > 0)).mean()
        )
    assert errors[0] < 0.01 and changed[0] < 0.005
    assert errors[1] > 0.3 and changed[1] > 0.05
