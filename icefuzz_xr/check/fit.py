"""The strong bins that no kind of ice could give, and the ZDR offsets with which they would fit.

A bin fits if its ZDR in each band, their difference and its rho_hv lie within what the modelled habits span.
Wobble and mixed habits only fill that span. The phase is left out, since it builds up along the beam.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from .. import formulas, particles
from .finding import NO_POLARIMETRY, Finding, unknown
from .processed import Array, Processed

#: The ZDR offsets that are tried [dB].
OFFSETS = np.arange(-50, 51) / 10

_STRONG_DB, _NEIGHBOURS = 15.0, 2
_LEAST_BINS, _MOST_BINS = 30, 4000
_QUANTILES = (0.25, 0.95)  # Of each habit. A bin holds many particles, so the odd ones among them never show.
_MARGIN_DB, _RHO_HV = 0.25, (0.8, 1.05)
_MARGIN_SIGMAS, _USUAL_AVERAGES = 2.0, 12
_SMALL_DSR, _SMALL_MODELLED_DSR = 1.0, 2.0
_FLAT_RHO_HV = 0.985  # Columns point every way, and stay below this.
_SNOW_SPEEDS, _BROADENING = 1.2, 0.8  # Snow's fall speeds span the first [m s-1]; turbulence adds the second.
_AS_GOOD = 0.015  # A share this near the least is as good.
_LEAST_GAIN = 0.05
_WIDEST_DB = 0.8  # Half the width of a span of offsets that still says something.
_INSIDE_DB = 0.4  # How far a cloud's outermost ZDR usually lies within the span of all ice.


@dataclasses.dataclass(frozen=True)
class Fit:
    """The findings, which of the offsets are ``needed``, and the share on (band, offset)."""

    share: Finding
    share_corrected: Finding
    offsets: Sequence[Finding]
    needed: Sequence[bool]
    by_offset: Array


def find_fit(runs: Sequence[Processed], snr_min: float, dsr_offset: Array) -> Fit:
    """``dsr_offset`` [dB] is on the profiles of all runs, and NaN where it is unknown."""
    bands = runs[0].bands
    levels = np.split(dsr_offset, np.cumsum([run.time.size for run in runs])[:-1])
    strong = [_strong_bins(*pair, max(snr_min, _STRONG_DB)) for pair in zip(runs, levels, strict=True)]
    zdr, noise, sound, kind, elevation, profile = (
        np.concatenate(part, -1) for part in zip(*strong, strict=True)
    )
    pointed = np.isfinite(elevation)
    if pointed.sum() < _LEAST_BINS:
        why = unknown(_why_not(runs, pointed.size))
        return Fit(
            why, why, [why] * len(bands), [False] * len(bands), np.full((len(bands), OFFSETS.size), np.nan)
        )
    some = np.random.default_rng(0).permutation(np.flatnonzero(pointed))[:_MOST_BINS]
    zdr, sound, profile = zdr[:, some], sound[some], profile[some]
    noise = np.concatenate([noise, np.hypot(noise[:-1], noise[1:])])[:, some]
    margin = np.fmax(_MARGIN_SIGMAS * noise, _MARGIN_DB)
    low, high = _spans(bands, elevation[some], kind[some]) + np.array([-margin, margin])

    def outside(row: int, values: Array, offsets: Array) -> Array:
        moved = values - offsets[:, None]
        return (moved < low[row]) | (moved > high[row])

    each = [outside(b, zdr[b], OFFSETS) | ~sound for b in range(len(bands))]
    if len(bands) == 1:
        unfit = each[0]
    else:
        steps = np.arange(OFFSETS.size)
        apart = outside(2, zdr[1] - zdr[0], np.arange(1 - steps.size, steps.size) * (OFFSETS[1] - OFFSETS[0]))
        unfit = np.array([each[0][k] | each[1] | apart[steps - k + steps[-1]] for k in steps])
    share, zero = unfit.mean(axis=-1), (OFFSETS.size // 2,) * len(bands)
    good = share <= share.min() + _AS_GOOD
    # Offsets explain the misfit only if they take most of it away.
    explained = share[zero] - share.min() >= max(_LEAST_GAIN, share[zero] / 2)
    offsets, needed, chosen = [], [], list(zero)
    for b in range(len(bands)):
        others = tuple(k for k in range(len(bands)) if k != b)
        offset, place = _offset(good.any(axis=others), explained, share[zero] > 2 * _LEAST_GAIN)
        if np.isnan(zdr[b]).all():
            offset, place = unknown("no strong bin has a ZDR in this band"), zero[b]
        offsets.append(offset)
        needed.append(place != zero[b])
        chosen[b] = place
        if needed[b]:  # The next band's offset must go with this one.
            good &= (np.arange(OFFSETS.size) == place).reshape(-1, *[1] * (len(bands) - 1 - b))
    curves = [share[(*chosen[:b], slice(None), *chosen[b + 1 :])] for b in range(len(bands))]
    return Fit(
        _share(unfit[zero], profile), _share(unfit[tuple(chosen)], profile), offsets, needed, np.array(curves)
    )


def _offset(good: Array, explained: bool, misfit: bool) -> tuple[Finding, int]:
    """Give one band's offset from the span of those that fit best, and the place of the one to apply."""
    zero, (low, high) = OFFSETS.size // 2, OFFSETS[good][[0, -1]]
    middle, half = (low + high) / 2, max((high - low) / 2, _MARGIN_DB)
    if explained and (not good[zero] or (half <= _WIDEST_DB and abs(middle) > _INSIDE_DB)):
        if half > _WIDEST_DB:  # The cloud shows one end of the span only.
            middle = low + _INSIDE_DB if low > 0 else high - _INSIDE_DB
        return Finding(middle, half), int(np.where(good, abs(OFFSETS - middle), np.inf).argmin())
    if misfit and not explained:
        return unknown("no ZDR offset makes these bins fit"), zero
    if half > _WIDEST_DB:
        why = f"any from {low:+.1f} to {high:+.1f} dB fits; it takes both round and flat ice, or the zenith"
        return unknown(why), zero
    return Finding(middle, half), zero


def _share(unfit: Array, profile: Array) -> Finding:
    _, which = np.unique(profile, return_inverse=True)
    by_profile = np.bincount(which, unfit - unfit.mean())
    return Finding(
        unfit.mean(), np.sqrt(max((by_profile**2).sum(), unfit.var() * unfit.size, 1)) / unfit.size
    )


def _strong_bins(run: Processed, dsr_offset: Array, snr_min: float) -> tuple[Array, ...]:
    """Give ZDR and its noise on (band, bin), whether rho_hv is sound, the kind, elevation and time."""
    at, start = np.arange(run.gate.size), run.bins.start
    first, stop = (
        np.maximum(at - _NEIGHBOURS, start[run.gate]),
        np.minimum(at + _NEIGHBOURS + 1, start[run.gate + 1]),
    )

    def pooled(values: Array) -> Array:
        totals = np.pad(values.cumsum(axis=-1), [(0, 0), (1, 0)])
        return totals[:, stop] - totals[:, first]

    own = np.array([run.covariance(b, snr_min) for b in range(len(run.bands))])
    strong, row = own[:, 0] > 0, run.gate // run.range.size
    with np.errstate(all="ignore"):
        # Each bin counts alike, so that both bands pool the same particles.
        sums = [np.where(x[0] > 0, pooled(np.nan_to_num(x / (x[0] + x[1]))), np.nan) for x in own]
        zdr, rho = np.array([[formulas.zdr(x[0], x[1]), formulas.rho_hv(*x)] for x in sums]).swapaxes(0, 1)
        if not run.has_spectra:  # Files of moments state it apart from their cross term.
            rho = run.bins.per_bin(run.gates["bulk_rho_hv"])
        n_samples = pooled(strong) * np.nan_to_num(run.bins.per_bin(run.n_averages), nan=_USUAL_AVERAGES)
        noise = 10 / np.log(10) * np.sqrt(2 * np.fmax(1 - rho**2, 0.02) / n_samples)
        both = strong.all(axis=0) & (len(own) == 2)
        dsr = np.divide(*pooled(np.array([np.where(both, formulas.dsr(own[0, 0], own[-1, 0]), 0), both])))
    dsr -= run.bins.per_bin(run.gates.get("dsr_excess", np.zeros(run.bins.shape))) + dsr_offset[row]
    elevation = run.gates["elevation"][row]
    from_edge = (run.bins.index[start[run.gate + 1] - 1] - run.bins.index) * run.bins.per_bin(
        run.recorded["velocity_step"][0]
    )
    fast = from_edge > _BROADENING + _SNOW_SPEEDS * np.sin(np.radians(elevation))
    kind = np.select([fast, (dsr < _SMALL_DSR) & (rho[0] > _FLAT_RHO_HV), dsr < _SMALL_DSR], [0, 1, 2], 3)
    sound = ~(((rho < _RHO_HV[0]) & ~fast) | (rho > _RHO_HV[1])).any(axis=0)
    keep = np.isfinite(zdr).any(axis=0) & run.may_be_ice.ravel()[run.gate]
    return tuple(values[..., keep] for values in (zdr, noise, sound, kind, elevation, run.time[row]))


def _spans(bands: Sequence[str], elevation: Array, kind: Array) -> Array:
    """Give the least and greatest ZDR of each band, and of W's less Ka's, on (2, quantity, bin).

    The kinds are: 0, falling fast enough to be dense and resonate; 1, small and no columns; 2, small; 3, any.
    """
    table = particles.builtin()
    angles, which = np.unique(np.rint(elevation), return_inverse=True)
    modelled = np.clip(angles, table["elevation"].values.min(), min(table["elevation"].values.max(), 60))
    ds = particles.variables(table, elevation=modelled.tolist(), averaging="covariance")
    zdr = ds["zdr"].sel(band=list(bands)).transpose("band", "elevation", "particle").values
    # Beyond the table, V's amplitude departs from H's as the square of the cosine.
    factor = (np.cos(np.radians(angles)) / np.cos(np.radians(modelled)))[:, None] ** 2
    zdr = -20 * np.log10(np.maximum(1 + factor * (10 ** (-zdr / 20) - 1), 0.1))
    values = np.concatenate([zdr, np.diff(zdr, axis=0)])
    habit, small = ds["particle_type"].values, ds["dsr_hh"].max("elevation").values < _SMALL_MODELLED_DSR

    def span(among: Array | bool, quantiles: tuple[float, float] = _QUANTILES) -> Array:
        groups = [group for name in set(habit) if (group := (habit == name) & among).any()]
        ends = np.array([np.quantile(values[..., group], quantiles, axis=-1) for group in groups])
        return np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)])

    spans = np.stack(
        [span(True, (0.005, 0.995)), span(small & (habit != "column")), span(small), span(True)], -1
    )
    return spans[:, :, which, kind]


def _why_not(runs: Sequence[Processed], n_strong: int) -> str:
    if not any(np.isfinite(run.bins.values["cross_re"]).any() for run in runs):
        return NO_POLARIMETRY
    return "the elevation is unknown" if n_strong >= _LEAST_BINS else "too few bins of ice are strong"
