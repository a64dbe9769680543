"""Print the figures in docs/particles.md: ``python -m tests.particles.report [SECTION ...]``."""

import sys

import numpy as np
import pandas as pd

from icefuzz_xr.particles import builtin, cross_sections, families, variables
from icefuzz_xr.particles.build import SEED
from tests import ROOT
from tests.particles import peers, test_dda

ERRORS = ["sigma_hh [dB]", "zdr [dB]", "phase [degree]"]


def show(title, errors):
    errors = pd.DataFrame(np.abs(np.reshape(errors, (-1, 3))), columns=ERRORS)
    print(f"{title}, {len(errors)} cases\n{errors.agg(['median', 'max']).round(3)}\n", flush=True)


def exact():
    """Both kinds of cell against Mie theory and the T-matrix method."""
    for solve in (test_dda.as_cubes, test_dda.as_cut_cells):
        show(f"{solve.__name__}, spheres", [solve(*c) - peers.mie(c[0], *c[2:]) for c in test_dda.SPHERES])
        show(f"{solve.__name__}, spheroids", [solve(*c) - peers.t_matrix(*c, 40) for c in test_dda.SPHEROIDS])


def refinement(particle_type, numbers, refine):
    def at_w(number, refine):
        return peers.observed(
            families.particle(particle_type, int(number), SEED, refine=refine).scatter(
                "W", families.ELEVATIONS
            )
        )

    return [at_w(number, 1) - at_w(number, refine) for number in numbers]


def crystals():
    """The table's lattices against ones with twice the cells along each axis, at W and five elevations."""
    for particle_type in ("plate", "column", "branched_planar"):
        show(particle_type, refinement(particle_type, range(6), 2))


def graupel():
    """Graupel against 1.5 times the cells: the first few, and dense ones in the deepest minima of σ at W."""
    table = builtin().sel(band="W")
    table = table.isel(particle=table.particle_type == "graupel")
    efficiency = (np.minimum(table.sigma_hh, table.sigma_vv).min("elevation") / table.area).values
    dense = (table.mass / (4 / 3 * np.pi * table["size"] ** 3) > 0.6) & (table["size"] > 0.6)
    deepest = np.argsort(np.where(dense, efficiency, np.inf))[:6]
    show("graupel", refinement("graupel", range(2, 10), 1.5))
    show(
        f"dense graupel of radius {table['size'].values[deepest].round(2)}",
        refinement("graupel", deepest, 1.5),
    )


def coupling():
    """Small aggregates of the table, with monomers solved apart against together, on the same cubes, at W."""
    errors, azimuths, wave = [], np.arange(5) * 36.0 + 7, (94, families.ICE_INDEX["W"], 45)
    for number in range(48):
        draws, rng = families.random_inputs("aggregate", number, SEED)
        if draws[0] > 0.5:
            continue
        aggregate = families.aggregate_geometry(draws, rng)[0]
        width, _, height = aggregate.monomer.extent_mm
        spacing = min(height, width / 2.5)
        if np.prod((np.ptp(aggregate.centres_mm, axis=0) + max(width, height)) / spacing) > 2.5e5:
            continue
        pieces = peers.voxelise(aggregate, spacing)
        apart = sum(peers.solve_pieces([piece], spacing, *wave, azimuths) for piece in pieces)
        errors.append(
            peers.observed(apart) - peers.observed(peers.solve_pieces(pieces, spacing, *wave, azimuths))
        )
        print(f"{len(pieces)} monomers of {max(width, height):.2f} mm", errors[-1].round(2))
    show("independent monomers", errors)


def as_frame(averaging):
    """Give the table's variables at 45° in the columns of the reference file."""
    out = variables(builtin(), averaging=averaging)
    columns = {"particle_type": out.particle_type, "size_mm": out["size"], "mass_mg": out.mass}
    columns |= {f"{name}_{band}": out[name].sel(band=band) for band in ("Ka", "W") for name in list(out)[:4]}
    columns |= {"dsr_hh": out.dsr_hh, "dsr_vv": out.dsr_vv}
    return pd.DataFrame({name: column.values for name, column in columns.items()})


def spans(frame):
    def span(values):
        return "{:.3f} ({:.3f} to {:.3f})".format(*values.quantile([0.5, 0, 1]))

    return frame.groupby("particle_type").agg(span).T.to_string()


def share_within_span(theirs):
    """Give, by type and variable, the share of these particles that lie within the table's span."""
    ours, theirs = (frame.drop(columns="size_mm").round(3) for frame in (as_frame("covariance"), theirs))
    low, high = (ours.groupby("particle_type").agg(end).loc[theirs.particle_type] for end in ("min", "max"))
    theirs = theirs.set_index("particle_type")
    return ((theirs >= low) & (theirs <= high)).groupby(level=0).mean()


def reference():
    """The table beside particles that ADDA solved, by covariance averaging: median (least to greatest)."""
    theirs = pd.read_csv(ROOT.parent / "shared/reference/particles.csv")
    print(spans(as_frame("covariance")), spans(theirs), share_within_span(theirs).T.round(2), sep="\n")


def thesis():
    """What Keemink (2025, sections 4.1 and 4.2) reports of the database of Lu et al., for this table."""
    print(spans(as_frame("amplitude")))
    for averaging in ("amplitude", "covariance"):
        frame = cross_sections(builtin(), averaging=averaging).sel(band="W").to_dataframe()
        frame["shift"] = abs(frame.sldr_with_hv - frame.sldr_without_hv)
        groups = frame.groupby("particle_type")
        print(averaging, groups[["sigma_hh", "sigma_vv", "sigma_hv"]].mean(), groups["shift"].max(), sep="\n")
    s_hh = builtin().amplitude_hh_re + 1j * builtin().amplitude_hh_im
    bend = abs(s_hh.sel(elevation=[40, 50]).mean("elevation") / s_hh.sel(elevation=45) - 1)
    bend = bend.to_dataframe("bend").groupby(["band", "particle_type"]).bend
    print("Mean S_hh of 40° and 50° against 45°", bend.quantile([0.5, 0.95]).unstack().round(4), sep="\n")
    frame = as_frame("amplitude")
    print("Share with ZDR < 0 at Ka", (frame.zdr_Ka < 0).groupby(frame.particle_type).mean(), sep="\n")
    frame = cross_sections(builtin(), elevation=30, averaging="covariance").sel(band="W").to_dataframe()
    frame = frame.assign(ratio=frame.sigma_hh / frame.sigma_vv, sigma_hh=1e3 * frame.sigma_hh)
    near = frame[frame["size"].between(2.7, 3.3)][["particle_type", "sigma_hh", "ratio"]]
    print("3 mm at W and 30°: sigma_hh [1e-3 mm2], and over sigma_vv", spans(near), sep="\n")


if __name__ == "__main__":
    sections = {
        section.__name__: section for section in (exact, crystals, graupel, coupling, reference, thesis)
    }
    for name in sys.argv[1:] or sections:
        print(f"== {sections[name].__doc__}")
        sections[name]()
