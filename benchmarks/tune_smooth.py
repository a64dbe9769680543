"""Choose the terms and weights of the preset "smooth", and each preset's confidence, by cross-validation.

``python benchmarks/tune_smooth.py terms`` prints the radar terms for smooth.toml, and ``... confidence`` the
``[confidence]`` table of every preset. Only built-in particles are used. A quarter is set aside, takes
no part in any choice, and gives the accuracy that is printed last.
"""

from __future__ import annotations

import functools
import itertools
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, log_softmax

from icefuzz_xr import evaluate, fuzzy, metadata, particles, simulate, spectral
from icefuzz_xr.evaluate.particles import NOISE
from icefuzz_xr.evaluate.spectra import scene_of
from icefuzz_xr.evaluate.trials import Trainer
from icefuzz_xr.fuzzy import codes, inputs
from icefuzz_xr.fuzzy.classifier import confidence
from icefuzz_xr.fuzzy.memberships import membership_grids

Array = NDArray[Any]
Pair = tuple[str, ...]

INPUTS = ["dsr_hh", "dsr_vv", *(f"{v}_{b}" for v in ("rho_hv", "phi_bs", "sldr", "zdr") for b in ("Ka", "W"))]

#: The bands that a radar may have, and how much each case counts.
RADARS = {("Ka", "W"): 0.5, ("W",): 0.35, ("Ka",): 0.15}

FOLDS, COPIES, MOST_TERMS, TOTAL_WEIGHT = 5, 12, 8, 10.0

#: Share of the loss that comes from bins of simulated spectra, with their mixed habits and low SNR.
SPECTRA_SHARE, BINS_PER_FOLD = 0.25, 1000

#: Weight, beside 1 each for particles and spectra, of samples of no class. They make a low Q count.
STRAY_WEIGHT = 0.1

#: A term must lower the log loss [nat] by this much to pay for its time and its plot.
LEAST_GAIN = 0.0005

#: Ice differs from any one model of it. Half the copies of a test particle have their departure from a sphere
#: and their DSR scaled by this much (log-normal), and are measured with twice the noise.
MODEL_ERROR = 0.15


def split(seed: int = 0) -> tuple[xr.Dataset, Array]:
    """Give the table and each particle's fold, or -1 if it is set aside."""
    table, rng = particles.builtin(), np.random.default_rng(seed)
    fold = np.empty(table.sizes["particle"], int)
    for name in np.unique(table["particle_type"]):
        members = rng.permutation(np.flatnonzero(table["particle_type"].values == name))
        fold[members] = np.arange(members.size) % FOLDS
        fold[members[: members.size // 4]] = -1
    return table, fold


def measured(exact: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Give noisy copies of particles, every second one with model error."""
    ds = exact.isel(particle=np.repeat(np.arange(exact.sizes["particle"]), COPIES))
    rough = xr.DataArray(np.arange(ds.sizes["particle"]) % 2, dims="particle")
    shape, size = (np.exp(MODEL_ERROR * rough * rng.normal(size=rough.size)) for _ in range(2))
    ds = ds.assign(
        zdr=ds.zdr * shape,
        phi_bs=ds.phi_bs * shape,
        sldr=ds.sldr + 20 * np.log10(shape),
        rho_hv=1 - (1 - ds.rho_hv) * shape**2,
        dsr_hh=ds.dsr_hh * size,
        dsr_vv=ds.dsr_vv + ds.dsr_hh * (size - 1),
    )
    noise = {name: ds[name].copy(data=rng.normal(0, sigma, ds[name].shape)) for name, sigma in NOISE.items()}
    return ds.assign({name: ds[name] + (1 + rough) * noise[name] for name in NOISE})


def folds(preset: Any) -> Iterator[tuple[xr.Dataset, xr.Dataset]]:
    """Give each fold's memberships, and noisy copies of the particles that they never saw."""
    (table, fold), rng = split(), np.random.default_rng(1)
    training = particles.variables(table, averaging=fuzzy.open_preset(preset).averaging)
    seen_by_radar = particles.variables(table, averaging="covariance")
    for k in range(FOLDS):
        grids = fuzzy.compile_memberships(training.isel(particle=(fold != k) & (fold >= 0)), preset=preset)
        yield grids, measured(seen_by_radar.isel(particle=fold == k), rng)


@functools.cache
def simulated(k: int) -> xr.Dataset:
    """Give polarimetric spectra of clouds of one fold's particles, with each bin's true class."""
    unseen, rng = np.flatnonzero(split()[1] == k), np.random.default_rng(k)
    scene = scene_of(Trainer("setup1", None, 45.0), unseen, 4, 0.08 + 0.04 * k, rng)
    bins = spectral.polarimetric(simulate.spectra(scene).compute())
    truth = simulate.truth(scene, like=bins)["habit"].compute()
    names = np.array(["", "", *codes.class_names(truth)], dtype=object)[truth.values]
    return bins[list(metadata.POLARIMETRIC)].assign_coords(particle_type=(truth.dims, names))


@functools.cache
def some_bins(k: int) -> xr.Dataset:
    """Draw bins with signal from one fold's spectra."""
    ds = simulated(k)
    known = (ds["particle_type"] != "") & ds["zdr"].notnull().any("band")
    drawn = np.random.default_rng(k).choice(np.argwhere(known.values), BINS_PER_FOLD)
    return ds.isel(
        {dim: xr.Variable("particle", index) for dim, index in zip(known.dims, drawn.T, strict=True)}
    )


def preset_of(weights: Mapping[Pair, float], **options: float) -> dict[str, Any]:
    """Give "smooth" with other radar terms, and without the environment."""
    terms = {
        name_of(pair): {"inputs": list(pair), "shape": "density", "weight": weight, **options}
        for pair, weight in weights.items()
    }
    return {**fuzzy.open_preset("smooth").definition, "terms": terms}


def name_of(pair: Pair) -> str:
    """Name a term for its inputs, with a band that they share said once."""
    (first, band), (_, last_band) = inputs.split(pair[0]), inputs.split(pair[-1])
    return "_".join([first if band == last_band and len(pair) == 2 else pair[0], *pair[1:]])


class Search:
    """Memberships of unseen samples in every candidate term, and the loss of any weighted choice of them."""

    def __init__(self, pairs: list[Pair], **options: float) -> None:
        matrices, truths, kinds = [], [], []
        for k, (grids, unseen) in enumerate(folds(preset_of(dict.fromkeys(pairs, 1.0), **options))):
            for is_bin, ds in enumerate((unseen, some_bins(k))):
                matrices.append(fuzzy.classify(ds, grids, p_matrix=True)["membership"].fillna(0).values)
                truths += map(membership_grids.class_names(grids).index, ds["particle_type"].values)
                kinds += [is_bin] * ds.sizes["particle"]
        self.matrix = dict(zip(pairs, np.concatenate(matrices, axis=-1), strict=True))
        n_classes, truth, kind = len(matrices[0][0]), np.array(truths), np.array(kinds)
        group = kind * n_classes + truth
        share = np.where(kind, SPECTRA_SHARE, 1 - SPECTRA_SHARE) / n_classes / np.bincount(group)[group]
        self.share = share.astype(np.float32)
        self.truth = self.share * (np.arange(n_classes)[:, None] == truth)

    def fit(self, start: Mapping[Pair, float]) -> tuple[float, dict[Pair, float]]:
        """Give the least balanced log loss over the radars, and the weights [nat] that reach it.

        All radars share the weights, so a lead in Q means the same odds with one band as with two.
        """
        matrix = np.stack([self.matrix[pair] for pair in start]).reshape(len(start), -1)
        needs = [set().union(*map(inputs.bands_needed, pair)) for pair in start]
        has = np.array([[need <= set(bands) for need in needs] for bands in RADARS])
        shares = np.array(list(RADARS.values()))

        def loss(weights: Array) -> tuple[float, Array]:
            log_p = log_softmax(
                ((has * weights).astype(np.float32) @ matrix).reshape(-1, *self.truth.shape), 1
            )
            slopes = (np.exp(log_p) * self.share - self.truth).reshape(len(RADARS), -1) @ matrix.T
            return -shares @ (log_p * self.truth).sum(axis=(1, 2), dtype=float), shares @ (has * slopes)

        bounds = [(0, 50)] * len(start)
        found = minimize(loss, list(start.values()), jac=True, bounds=bounds, options={"ftol": 1e-6})
        return found.fun, dict(zip(start, found.x, strict=True))

    def forward(self) -> dict[Pair, float]:
        """Add the term that helps most, and drop any that it makes idle, until none is worth its place."""
        chosen: dict[Pair, float] = {}
        best = np.inf
        while len(chosen) < MOST_TERMS:
            trials = (self.fit({**chosen, pair: 0.5}) for pair in self.matrix if pair not in chosen)
            loss, weights = min(trials, key=lambda trial: trial[0])
            if loss > best - LEAST_GAIN:
                break
            chosen, best = weights, loss
            for old in list(chosen)[:-1]:
                loss, weights = self.fit({pair: weight for pair, weight in chosen.items() if pair != old})
                if loss < best + LEAST_GAIN / 2:
                    chosen, best = weights, loss
            print(f"# + {name_of(list(chosen)[-1])}: log loss {best:.4f}", flush=True)
        return chosen


def choose_terms() -> None:
    """Print the chosen terms as TOML, and their accuracy on the particles that were set aside."""
    chosen = Search([pair for n in (1, 2) for pair in itertools.combinations(INPUTS, n)]).forward()
    trials = {
        (smoothing, depth): Search(list(chosen), smoothing=smoothing, depth=depth).fit(chosen)
        for smoothing, depth in itertools.product((0.25, 0.5, 0.75, 1.0), (9.0, 12.0))
    }
    print(
        "# Log loss by (smoothing, depth):", {key: round(float(loss), 4) for key, (loss, _) in trials.items()}
    )
    # Of the settings within 1 % of the best, the smoothest leans least on this table's own shapes.
    least = min(loss for loss, _ in trials.values())
    smoothing, depth = max(
        (key for key in trials if trials[key][0] < 1.01 * least), key=lambda key: (key[0], -trials[key][0])
    )
    nats = np.array(list(trials[smoothing, depth][1].values()))
    weights = dict(zip(chosen, (nats * TOTAL_WEIGHT / nats.sum()).round(1).tolist(), strict=True))
    preset = preset_of(weights, smoothing=smoothing, depth=depth)
    print(f"# A lead of 1 in Q is worth odds of {np.exp(nats.sum() / TOTAL_WEIGHT):.0f} to 1.")
    for name, term in preset["terms"].items():
        print(
            f"\n[terms.{name}]",
            *(f"{key} = {value!r}".replace("'", '"') for key, value in term.items()),
            sep="\n",
        )
    print()
    report_set_aside(preset)


def report_set_aside(preset: Mapping[str, Any]) -> None:
    """Print the accuracy, with the stated noise alone, on particles that took no part in any choice."""
    (table, fold), rng = split(), np.random.default_rng(2)
    variables = particles.variables(table, averaging="covariance")
    grids = fuzzy.compile_memberships(variables.isel(particle=fold >= 0), preset=preset)
    ds = variables.isel(particle=np.repeat(np.flatnonzero(fold < 0), 50))
    ds = ds.assign({name: ds[name] + rng.normal(0, sigma, ds[name].shape) for name, sigma in NOISE.items()})
    for bands in RADARS:
        result = evaluate.score(
            fuzzy.classify(ds, grids, exclude={"Ka", "W"} - set(bands)), ds["particle_type"]
        )
        print(
            f"# {(fold < 0).sum()} particles set aside, {' and '.join(bands)}: balanced accuracy "
            f"{float(result.balanced_accuracy):.1%}, ties {float(result.tie_rate):.2%}"
        )


def strays(unseen: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Give samples of no class, each value drawn from anywhere in its variable's range."""
    drawn = {name: rng.uniform(unseen[name].min(), unseen[name].max(), unseen[name].shape) for name in NOISE}
    return unseen.copy(data=drawn).assign_coords(particle_type=xr.full_like(unseen["particle_type"], "none"))


def evidence_of(
    ds: xr.Dataset, grids: xr.Dataset, weight: float = 1.0
) -> Iterator[tuple[Array, Array, Array]]:
    """Give, per radar, what confidence is made of, whether the class is right, and each sample's weight."""
    truth = ds["particle_type"].values
    for bands, share in RADARS.items():
        out = fuzzy.classify(ds, grids, exclude={"Ka", "W"} - set(bands), screen=False)
        given = np.array(out["habit"].attrs["flag_meanings"].split())[out["habit"].values]
        decided = (out["habit"].values > 1) & (truth != "")
        values = [out[name].values for name in ("q", "q_gap", "q_max")] + [
            confidence.neighbour_votes(out).values
        ]
        values = [np.broadcast_to(value, truth.shape)[decided] for value in values]
        columns = confidence.evidence(*values, confidence.full_q(grids, {})).values()
        weights = np.full(decided.sum(), weight * share / decided.sum())
        yield np.stack(np.broadcast_arrays(*columns), axis=1), (given == truth)[decided], weights


def choose_confidence() -> None:
    """Fit each preset's logistic curve on unseen particles and simulated spectra of them, in equal parts."""
    for preset in fuzzy.PRESETS:
        parts = []
        for k, (grids, unseen) in enumerate(folds(preset)):
            parts += [*evidence_of(unseen, grids), *evidence_of(simulated(k), grids)]
            parts += evidence_of(strays(unseen, np.random.default_rng(k)), grids, STRAY_WEIGHT)
        coefficients = logistic(*map(np.concatenate, zip(*parts, strict=True)))
        print(f"\n# {preset}\n[confidence]")
        for name, value in zip(confidence.evidence(1, 1, 1, 0, 1), coefficients, strict=True):
            print(f"{name} = {value:.2f}")


def logistic(x: Array, right: Array, weights: Array) -> Array:
    """Fit a logistic regression in which no evidence for a class may count against it."""

    def loss(coefficients: Array) -> tuple[float, Array]:
        logit = x @ coefficients
        return weights @ (np.logaddexp(0, logit) - right * logit), (weights * (expit(logit) - right)) @ x

    offsets = ("bias", "coverage", "in_spectra")
    bounds = [(None, None) if name in offsets else (0.1, None) for name in confidence.evidence(1, 1, 1, 0, 1)]
    return minimize(loss, np.ones(x.shape[1]), jac=True, bounds=bounds).x


if __name__ == "__main__":
    steps = {"terms": choose_terms, "confidence": choose_confidence}
    if len(sys.argv) != 2 or sys.argv[1] not in steps:
        sys.exit(__doc__)
    steps[sys.argv[1]]()
