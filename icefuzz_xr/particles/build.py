"""The command that computes a table of particles: ``python -m icefuzz_xr.particles.build --help``."""

from __future__ import annotations

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import xarray as xr
from tqdm import tqdm

from .. import metadata
from ..bands import BANDS, FREQUENCY_GHZ
from .families import DIRECTIONS, ELEVATIONS, FAMILIES, ICE_INDEX, RECIPE, REFINE_BY_DIRECTION, particle
from .table import PROPERTIES, assemble, azimuth_means, with_directions

#: With these, the command builds the built-in table.
SEED, PER_TYPE = 2025, 256


class Job(NamedTuple):
    """One particle. It depends on nothing but these, so builds of any length or order agree on it."""

    particle_type: str
    number: int
    seed: int
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / f"recipe{RECIPE}-seed{self.seed}-{self.particle_type}-{self.number:04d}.json"


def solve(job: Job) -> None:
    """Solve a particle and keep the result in its file."""
    made = particle(job.particle_type, job.number, job.seed)
    result = {name: getattr(made, name) for name in PROPERTIES if name != "particle_type"}
    result["means"] = [azimuth_means(made.scatter(band, ELEVATIONS)).tolist() for band in BANDS]
    made = particle(
        job.particle_type, job.number, job.seed, refine=REFINE_BY_DIRECTION.get(job.particle_type, 1)
    )
    result["by_direction"] = [azimuth_means(made.scatter(band, DIRECTIONS)).tolist() for band in BANDS]
    job.path.write_text(json.dumps({"particle_type": job.particle_type, **result}))


def is_solved(job: Job) -> bool:
    """Tell whether the particle's file is whole. One that an interruption cut short does not parse."""
    try:
        json.loads(job.path.read_text())
    except (FileNotFoundError, ValueError):
        return False
    return True


def collect(folder: Path, per_type: int, seed: int) -> xr.Dataset:
    """Make a table of the first ``per_type`` solved particles of each type."""
    jobs = [Job(name, number, seed, folder) for name in FAMILIES for number in range(per_type)]
    results = [json.loads(job.path.read_text()) for job in jobs]
    attrs = {
        "table": "builtin" if (seed, per_type) == (SEED, PER_TYPE) else f"dda-seed{seed}-n{per_type}",
        "title": "Backscatter of modelled ice particles",
        "source": "Modelled shapes, solved by the discrete dipole solver of icefuzz_xr; aggregates by the "
        "independent monomer approximation. This is not the database of Lu et al. (2016).",
        "command": f"python -m icefuzz_xr.particles.build --seed {seed} --per-type {per_type}",
        "recipe": RECIPE,
        "ice_refractive_index": ", ".join(
            f"{band} {index.real}+{index.imag}i" for band, index in ICE_INDEX.items()
        ),
        "comment": "BSA, exp(-i omega t), phase origin at the centre of mass. size is the maximum dimension, "
        "but for graupel the radius of a sphere of equal volume.",
    }
    table = assemble(
        np.stack([result["means"] for result in results], axis=2),
        {name: [result[name] for result in results] for name in PROPERTIES},
        [FREQUENCY_GHZ[band] for band in BANDS],
        ELEVATIONS,
        attrs,
    )
    table = with_directions(
        table, np.stack([result["by_direction"] for result in results], axis=2), DIRECTIONS
    )
    return metadata.record(table, "build_particles")


def save(table: xr.Dataset, path: Path) -> None:
    """Write classic netCDF under another name first, so that no reader sees half a file."""
    unfinished = path.with_name(f"{path.name}.tmp")
    table.to_netcdf(unfinished, engine="scipy")
    unfinished.replace(path)


@click.command(context_settings={"show_default": True})
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), default="particles.nc")
@click.option("--per-type", type=click.IntRange(min=1), default=PER_TYPE, help="Particles of each type.")
@click.option("--seed", type=click.IntRange(min=0), default=SEED, help="Another seed gives other particles.")
@click.option("--workers", type=click.IntRange(min=1), default=1, help="Processes.")
@click.option(
    "--parts",
    type=click.Path(file_okay=False, path_type=Path),
    default="build/particles",
    help="Folder that keeps each solved particle.",
)
def command(output: Path, per_type: int, seed: int, workers: int, parts: Path) -> None:
    """Compute a table of modelled ice particles. The defaults give the built-in one.

    Stop it at any time: the same command carries on where it was.
    """
    jobs = [Job(name, number, seed, parts) for number in range(per_type) for name in FAMILIES]
    try:
        for folder in (parts, output.parent):
            folder.mkdir(parents=True, exist_ok=True)
        _solve_all([job for job in jobs if not is_solved(job)], len(jobs), workers)
        save(collect(parts, per_type, seed), output)
    except OSError as error:
        raise click.ClickException(
            f"{error}. Give --output and --parts on a disk that can be written."
        ) from error
    click.echo(f"Wrote {len(jobs)} particles to {output}")


def _solve_all(jobs: list[Job], total: int, workers: int) -> None:
    with ExitStack() as stack:
        if workers == 1:
            finished = map(solve, jobs)
        else:
            pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            finished = pool.map(solve, jobs)  # type: ignore[assignment]
        for _ in tqdm(finished, initial=total - len(jobs), total=total, unit="particle", disable=None):
            pass


if __name__ == "__main__":
    command()
