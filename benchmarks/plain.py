"""The peer of the accessor chain: rpgpy, plain NumPy and xarray, from two LV0 files to classes in zarr.

It works on dense spectra, a chirp and 50 profiles at a time, and classifies only the bins with signal. It is
spared some work: it takes temperature and attenuation at the gates ready-made, since rpgpy does not read the
embedded profiles, and it gives neither moments nor status.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rpgpy
import xarray as xr

from icefuzz_xr import particles

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.fuzzy import reference

_PROFILES = 50


def _spectra(header: Any, data: Any, rows: slice, chirp: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Give H, V, Re and Im with NaN in empty bins, the noise per bin, and the bin width."""
    gates, n = _gates(header, chirp), header["SpecN"][chirp]
    pad = (max(header["SpecN"]) - n) // 2
    total, hh, re, im = (
        data[k][rows, gates, pad : pad + n] for k in ("TotSpec", "HSpec", "ReVHSpec", "ImVHSpec")
    )
    spectra = np.where(hh > 0, np.stack([hh, 4 * total - hh - 2 * re, re, im]), np.nan)
    return spectra, data["HNoisePow"][rows, gates, None] / np.float32(n), 2 * header["MaxVel"][chirp] / n


def _gates(header: Any, chirp: int) -> slice:
    return slice(*[*header["RngOffs"], header["RAltN"]][chirp : chirp + 2])


def _centre(hh: np.ndarray, step: float) -> np.ndarray:
    """Give the circular mean velocity."""
    n = hh.shape[-1]
    turn = np.exp(2j * np.pi * np.arange(n) / n).astype(np.complex64)
    return (np.angle(np.nan_to_num(hh) @ turn) % (2 * np.pi) / (2 * np.pi) - 0.5) * n * step


def _on_one_axis(ka: np.ndarray, w: np.ndarray, step: float, step_w: float) -> tuple[np.ndarray, ...]:
    """Unfold both bands onto a window of Ka's bins around the echo, and give the window's first velocity."""
    n = ka.shape[-1]
    span_w, centre_w = n * step_w, _centre(w[0], step_w)
    candidates = _centre(ka[0], step)[..., None] + n * step * np.arange(-1, 2)
    mismatch = abs((candidates - centre_w[..., None] + span_w / 2) % span_w - span_w / 2)
    centre = np.take_along_axis(candidates, mismatch.argmin(-1)[..., None], -1)
    index = np.rint(centre / step).astype(int) + np.arange(n)
    velocity = (index - n // 2) * step
    position = velocity / step_w + n / 2
    left = np.floor(position).astype(int)
    weight = (position - left).astype(np.float32)
    below, above = (np.take_along_axis(w, (left[None] + k) % n, -1) for k in (0, 1))
    w = np.where(abs(velocity - centre) < span_w / 2, (1 - weight) * below + weight * above, np.nan)
    return np.take_along_axis(ka, index[None] % n, -1), w * np.float32(step / step_w), velocity[..., 0]


def _variables(bands: dict[str, np.ndarray], excess: np.ndarray) -> dict[str, np.ndarray]:
    out = {}
    for band, (hh, vv, re, im) in bands.items():
        out[f"zdr_{band}"] = 10 * np.log10(hh / vv)
        out[f"sldr_{band}"] = 10 * np.log10((hh + vv - 2 * re) / (hh + vv + 2 * re))
        out[f"phi_bs_{band}"] = np.rad2deg(np.arctan2(-im, re))
    for k, name in enumerate(("dsr_hh", "dsr_vv")):
        out[name] = 10 * np.log10(0.90 * bands["Ka"][k] / (0.74 * bands["W"][k])) - excess
    return out


@np.errstate(all="ignore")
def classify(files: Sequence[Path], gates: xr.Dataset, store: Path) -> None:
    """Classify a Ka and a W file with set-up 3. ``gates`` holds ``temperature`` and ``attenuation``."""
    (header, data), (header_w, data_w) = map(rpgpy.read_rpg, files)
    table = particles.variables(particles.builtin(), elevation=45)
    shape = data["HSpec"].shape
    habit, start = np.zeros(shape, np.uint8), np.zeros(shape[:2])
    scores = np.full((3, *shape), np.nan, np.float32)
    excess = gates["attenuation"].diff("band").values[0]
    for first in range(0, shape[0], _PROFILES):
        for chirp, n in enumerate(header["SpecN"]):
            rows = slice(first, first + _PROFILES)
            block = rows, _gates(header, chirp)
            ka, noise, step = _spectra(header, data, rows, chirp)
            w, noise_w, step_w = _spectra(header_w, data_w, rows, chirp)
            ka, w, start[block] = _on_one_axis(ka, w, step, step_w)
            bands = {
                "Ka": np.where(ka[0] >= noise, ka, np.nan),
                "W": np.where(w[0] >= noise_w * step / step_w, w, np.nan),
            }
            signal = np.isfinite(bands["Ka"][0]) | np.isfinite(bands["W"][0])
            samples = _variables(bands, excess[block][..., None])
            samples["temperature"] = gates["temperature"].values[block][..., None]
            samples["lwp"] = data["LWP"][rows, None, None]
            flat = xr.Dataset(
                {k: ("particle", np.broadcast_to(v, signal.shape)[signal]) for k, v in samples.items()}
            )
            codes, each, q_max = reference.classify(table, flat, "setup3")
            second, best = np.sort(each, axis=0)[-2:]
            habit[block][..., :n][signal] = codes
            for out, value in zip(scores, (best, best - second, q_max), strict=True):
                out[block][..., :n][signal] = value
    dims = ("time", "range", "doppler")
    variables = dict(zip(("habit", "q", "q_gap", "q_max"), (habit, *scores), strict=True))
    out = xr.Dataset(
        {name: (dims, value) for name, value in variables.items()}, {"velocity_start": (dims[:2], start)}
    )
    out.to_zarr(store, mode="w", consolidated=False)


def agreement(ours: xr.Dataset, theirs: xr.Dataset) -> float:
    """Give the share of our classified bins that have the same class at the same velocity in the peer's."""
    time, gate, index = np.nonzero(ours["habit"].values)
    shift = (ours["velocity_start"].values - theirs["velocity_start"].values) / ours["velocity_step"].values
    moved = np.clip(index + np.rint(shift[time, gate]).astype(int), 0, ours.sizes["doppler"] - 1)
    return float(
        np.mean(ours["habit"].values[time, gate, index] == theirs["habit"].values[time, gate, moved])
    )
