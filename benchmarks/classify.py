"""Time ``classify`` with set-up 1 against scikit-fuzzy and wradlib on the same trapezoids and samples.

``python benchmarks/classify.py`` prints medians of CPU time after a warm-up, and the ratios. The samples are
built-in particles with a radar's noise, in random order. The peers give a class only; ``classify`` also
screens the samples and gives ties, Q, Q-gap and q_max.
"""

from __future__ import annotations

import functools
import json
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import skfuzzy
import wradlib.classify
import xarray as xr
from numpy.typing import NDArray
from timing import median_seconds

from icefuzz_xr import fuzzy, metadata, particles
from icefuzz_xr.evaluate.particles import NOISE
from icefuzz_xr.fuzzy import inputs
from icefuzz_xr.fuzzy.classifier.packed_route import classify_packed
from icefuzz_xr.fuzzy.memberships import membership_grids
from icefuzz_xr.packed import Packed

#: Per term: its samples, and each class's trapezoids.
Trapezoids = list[tuple[NDArray[Any], list[list[NDArray[Any]]]]]


def noisy_particles(n: int) -> xr.Dataset:
    """Draw ``n`` float32 samples of the radar's variables and of temperature."""
    rng = np.random.default_rng(0)
    table = particles.variables(particles.builtin(), elevation=45).drop_vars(
        ["particle_type", "size", "mass"]
    )
    drawn = table.isel(particle=rng.integers(table.sizes["particle"], size=n))
    ds = xr.Dataset(coords={"band": table["band"].values})
    for name, sigma in NOISE.items():
        values = drawn[name].values + rng.normal(0, sigma, drawn[name].shape)
        ds[name] = (drawn[name].dims, np.ascontiguousarray(values, dtype=np.float32))
    return ds.assign(temperature=("particle", rng.uniform(230, 273, n).astype(np.float32), {"units": "K"}))


def trapezoids_of(ds: xr.Dataset) -> Trapezoids:
    """Read the corners off set-up 1's grids. Columns have two trapezoids in temperature, so there are 46."""
    grids = membership_grids.resolve("setup1").sel(elevation=45).drop_vars("lwp")
    found = []
    for term in membership_grids.term_names(grids):
        x = np.concatenate([[-1e3], grids[f"{term}_x"], [1e3]])
        per_class = []
        for membership in grids[term].values:
            padded = np.concatenate([[0], membership, [0]])
            feet, tops = (np.flatnonzero(np.diff(on)).reshape(-1, 2) for on in (padded > 0, padded == 1))
            per_class.append([x[[a, b + 1, c, d + 1]] for (a, d), (b, c) in zip(feet, tops, strict=True)])
        found.append((np.asarray(inputs.read_input(ds, term)), per_class))
    return found


def by_peer(
    trapezoid: Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]], terms: Trapezoids
) -> NDArray[Any]:
    """Sum a peer's memberships and take the best class."""
    scores = np.zeros((len(terms[0][1]), terms[0][0].size))
    for x, per_class in terms:
        for score, trapezoids in zip(scores, per_class, strict=True):
            for corners in trapezoids:
                score += trapezoid(x, corners)
    return scores.argmax(axis=0)


def as_spectra(ds: xr.Dataset, n_time: int) -> tuple[xr.Dataset, Packed]:
    """Deal the samples out over the middle half of 344 gates, as packed spectra."""
    shape = (n_time, 344)
    counts = np.zeros(shape, np.int64)
    counts[:, 86:258] = ds.sizes["particle"] // (n_time * 172)
    start = np.concatenate([[0], counts.cumsum()])
    index = (100 + np.arange(start[-1]) % counts.max()).astype(np.int32)
    values = {name: ds[name].values[..., : start[-1]].copy() for name in metadata.POLARIMETRIC if name in ds}
    gates = xr.Dataset(
        {
            "temperature": (("time", "range"), np.tile(np.linspace(272, 230, 344, dtype="f4"), (n_time, 1))),
            "lwp": ("time", np.full(n_time, 80, np.float32)),
        },
        coords={"band": ds["band"].values, "elevation": ("time", np.full(n_time, 45.0))},
    )
    return gates, Packed(shape, start, index, values)


def run(n_samples: int = 2_000_000, repeats: int = 11) -> dict[str, Any]:
    """Give the median seconds of each piece of work, the ratios to the peers, and how often they agree."""
    ds = noisy_particles(n_samples)
    terms = trapezoids_of(ds)
    peers = {
        "scikit-fuzzy": functools.partial(by_peer, skfuzzy.trapmf, terms),
        "wradlib": functools.partial(
            by_peer, lambda x, abcd: wradlib.classify.trapezoid(_each(abcd, x), x), terms
        ),
    }
    gates, bins = as_spectra(ds, n_time=max(n_samples // (172 * 13), 1))
    few = bins.rows(0, 100)
    dims = ("band", "time", "range", "doppler")
    dense = gates.isel(time=slice(100)).assign(
        {n: (dims[-v.ndim - 2 :], few.dense(n, 256)) for n, v in few.values.items()}
    )
    seconds = median_seconds(
        {
            **peers,
            **{name: functools.partial(fuzzy.classify, ds, name) for name in ("setup1", "setup3", "smooth")},
            "setup3, packed, with the summary": functools.partial(classify_packed, gates, bins),
            "setup3, 100 dense profiles": functools.partial(fuzzy.classify, dense),
        },
        repeats,
        clock=time.process_time,
    )
    habit = fuzzy.classify(ds, "setup1")["habit"].values
    return {
        "samples": n_samples,
        "packed_bins": int(bins.index.size),
        "dense_bins": dense["dsr_hh"].size,
        "seconds": seconds,
        "million_samples_per_second": n_samples / seconds["setup1"] / 1e6,
        "times_faster_than": {name: seconds[name] / seconds["setup1"] for name in peers},
        "same_class_outside_ties": {
            name: float((peer() + 2 == habit)[habit > 1].mean()) for name, peer in peers.items()
        },
    }


def _each(corners: NDArray[Any], x: NDArray[Any]) -> NDArray[Any]:
    return np.broadcast_to(corners, (x.size, 4))  # wradlib takes corners for every sample.


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
