"""The rules of Keemink (2025, sections 2.3 and 4.2) in plain NumPy, without grids or the package's code."""

import numpy as np

CLASSES = ["aggregate", "branched_planar", "column", "plate", "graupel"]
_PHASE = [("phi_bs_Ka",), ("phi_bs_W",)]
_PAIRS = [("sldr_Ka", "zdr_Ka"), ("sldr_W", "zdr_W")]
TERMS = {
    "setup1": [("zdr_Ka",), ("zdr_W",), ("sldr_Ka",), ("sldr_W",), ("dsr_hh",), ("dsr_vv",), *_PHASE],
    "setup2": [*_PAIRS, ("dsr_hh",), ("dsr_vv",), *_PHASE],
    "setup3": [*_PAIRS, ("dsr_hh", "dsr_vv"), *_PHASE],
}


def column(ds, name):
    variable, _, band = name.rpartition("_")
    return (ds[name] if name in ds else ds[variable].sel(band=band)).values.astype(float)


def trapezoid(x, a, b, c, d):
    out = np.where((x >= b) & (x <= c), 1.0, 0.0)
    rising, falling = (x > a) & (x < b), (x > c) & (x < d)
    out[rising] = (x[rising] - a) / (b - a)
    out[falling] = (d - x[falling]) / (d - c)
    return out


def corners(own, everyone):
    a, b, c, d = np.nanpercentile(own, [0, 5, 95, 100])
    span = np.nanmax(everyone) - np.nanmin(everyone)
    shift = 0.01 * span if d - a < 0.05 * span else 0
    return a - shift, b - shift, c + shift, d + shift


def envelope(x, y, own_x, own_y):
    out = np.zeros(x.shape)
    for k in np.unique(np.floor(own_x[np.isfinite(own_x)] / 5)):
        within = own_y[np.floor(own_x / 5) == k]
        out[(np.floor(x / 5) == k) & (y >= within.min()) & (y <= within.max())] = 1
    return out


def temperature(celsius):
    return [
        trapezoid(celsius, -20, -10, 5, 6),
        trapezoid(celsius, -40, -20, -10, 0),
        ((celsius >= -32) & (celsius <= -22)) | ((celsius >= -10) & (celsius <= -3)),
        celsius < 0,
        np.ones(celsius.shape),
    ]


def classify(particles, ds, setup):
    """Give the habit's code, each class's score and q_max of flat samples, with temperature in K."""
    members = [particles.particle_type.values == name for name in CLASSES]
    scores, q_max = np.zeros((len(CLASSES), ds.sizes["particle"])), np.zeros(ds.sizes["particle"])
    for term in TERMS[setup]:
        x, table = [column(ds, name) for name in term], [column(particles, name) for name in term]
        known = ~np.isnan(x).any(axis=0)
        q_max += known
        for score, own in zip(scores, members, strict=True):
            if len(term) == 1:
                score += known * trapezoid(x[0], *corners(table[0][own], table[0]))
            else:
                score += known * envelope(*x, table[0][own], table[1][own])
    no_radar = q_max == 0
    celsius, lwp = column(ds, "temperature") - 273.15, column(ds, "lwp")
    scores += ~np.isnan(celsius) * np.array(temperature(celsius))
    q_max += ~np.isnan(celsius)
    scores[CLASSES.index("graupel")] *= np.where(np.isnan(lwp), 1, np.clip((lwp - 50) / 50, 0, 1))
    second, best = np.sort(scores, axis=0)[-2:]
    habit = np.where(no_radar, 0, np.where(best - second < 1e-9, 1, 2 + scores.argmax(axis=0)))
    return habit, np.where(no_radar, np.nan, scores), np.where(no_radar, np.nan, q_max)
