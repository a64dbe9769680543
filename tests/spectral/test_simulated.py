"""Noise-free simulated clouds, whose bins integrate power as a radar's do, against their truth."""

import pytest

from icefuzz_xr import simulate
from icefuzz_xr.spectral import polarimetric


def worst_errors(turbulence, wind, interpolation):
    scene = simulate.Scene(n_profiles=3, noise="none", turbulence=turbulence, wind=wind, shear=0.1 * wind)
    pol = polarimetric(simulate.spectra(scene), interpolation=interpolation).compute()
    true = simulate.truth(scene, like=pol).compute()
    core = ((pol.reflectivity > pol.reflectivity.max("doppler") - 10) & (pol.snr > 3)).all("band")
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
