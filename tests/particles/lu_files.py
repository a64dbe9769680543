"""Files in the published layout of Lu et al. (2016), filled with made-up Rayleigh scatterers."""

import numpy as np
import xarray as xr

#: Folder -> the word in the file's name, and the published number of particles.
FOLDERS = {
    "Aggregates": ("aggregates", 660),
    "BranchedPlanarCrystals": ("branchedplanars", 405),
    "Columns": ("columns", 30),
    "ConicalGraupel": ("graupel", 640),
    "Plates": ("plates", 44),
}

#: Of S_hh over S_vv in BSA [degree].
PHASE = 3.0


def reduced_file(count, *, anisotropy=0.5, azimuths=(0, 10, 20), polar_angles=range(0, 100, 10)):
    """Give a file's content. In BSA, |S_vv / S_hh| is 1 − anisotropy × sin²(polar angle)."""
    ds = xr.Dataset(
        coords={
            "particle_index": np.arange(1, count + 1),
            "wavelength": np.float32([3.19, 8.4, 22.4, 31.859]),
            "incident_polar_angle": np.float32(polar_angles),
            "incident_azimuth_angle": np.float32(azimuths),
        }
    )
    ds["maximum_dimension"] = ("particle_index", np.linspace(0.2, 3, count), {"units": "mm"})
    ds["mass"] = (0.02 * ds.maximum_dimension**2).assign_attrs(units="mg")
    sphere = (2 * np.pi / ds.wavelength) ** 2 * 3 * ds.mass / 0.917 / (4 * np.pi) * 0.42
    vv = sphere * (1 - anisotropy * np.sin(np.radians(ds.incident_polar_angle)) ** 2)
    hv = sphere * 0.01 * np.sin(np.radians(6 * ds.incident_azimuth_angle))
    in_fsa = {"hh": -sphere * np.exp(1j * np.radians(PHASE)), "hv": -hv, "vh": hv, "vv": vv}
    for pair, s in zip(in_fsa, xr.broadcast(*in_fsa.values()), strict=True):
        for name, values in {f"S{pair}_backward_real": s.real, f"S{pair}_backward_imag": s.imag}.items():
            ds[name] = values.astype("f4").drop_attrs().assign_attrs(units="mm")
        if pair != "vh":
            ds[f"sigma_backward_{pair}"] = (4 * np.pi * abs(s) ** 2).astype("f4").assign_attrs(units="mm^2")
    return ds


def write(root, folder, ds, method="GMM"):
    path = root / folder / "ReducedSizeFiles" / f"psuaydinetal_{FOLDERS[folder][0]}_{method}.nc"
    path.parent.mkdir(parents=True, exist_ok=True)
    ds.to_netcdf(path)
    return path


def write_database(root):
    """Write every type in its published number. DDA files, which aggregates lack, are half as anisotropic."""
    for number, (folder, (_, count)) in enumerate(FOLDERS.items()):
        layout = {"azimuths": range(0, 10 + 10 * number, 10)}
        if folder == "ConicalGraupel":
            layout["polar_angles"] = range(0, 190, 10)
        write(root, folder, reduced_file(count, **layout))
        if folder != "Aggregates":
            write(root, folder, reduced_file(count, anisotropy=0.25, **layout), "DDA")
    return root
