"""``icefuzz compile``: membership grids from particles or labelled samples."""

from __future__ import annotations

import warnings
from pathlib import Path

import click
import xarray as xr

from .. import fuzzy, particles
from ..fitting import fit_memberships
from ..fuzzy.memberships import membership_grids
from ..fuzzy.memberships.preset import DEFAULT_PRESET

_PATH = click.Path(path_type=Path)

#: The default where there is no cloud to simulate: for samples, and with a choice of averaging.
_THESIS = "setup3"


def _print_preset(context: click.Context, _: click.Parameter, name: str | None) -> None:
    if name:
        click.echo(fuzzy.preset_text(name), nl=False)
        context.exit()


@click.command("compile")
@click.option(
    "-o", "--output", type=_PATH, default="memberships.zarr", show_default=True, help="Store to write."
)
@click.option(
    "--preset",
    help=f"{', '.join(fuzzy.PRESETS)}, or a TOML file.  "
    f"[default: {DEFAULT_PRESET}; with --samples or --averaging, {_THESIS}]",
)
@click.option("--lu2016", type=_PATH, metavar="FOLDER", help="Use the database of Lu et al. (2016).")
@click.option(
    "--method",
    type=click.Choice(["GMM", "DDA"], case_sensitive=False),
    help="Which of Lu et al.'s two solutions to read.  [default: GMM]",
)
@click.option("--phase-sign", type=click.Choice([1, -1]), help="-1 conjugates Lu et al.'s amplitudes.")
@click.option("--table", type=_PATH, help="Use a saved table of particles.")
@click.option("--samples", type=_PATH, help="Use your own labelled samples: CSV, netCDF or zarr.")
@click.option(
    "--elevation",
    type=float,
    multiple=True,
    help="Beam elevation [degree]; repeat for several.  [default: 20 to 60 if fitted, else 30 to 50]",
)
@click.option(
    "--averaging",
    type=click.Choice(["amplitude", "covariance"]),
    help="How to average a particle over azimuth.  [default: the preset's]",
)
@click.option("--refit", is_flag=True, help="Fit anew, even where the shipped memberships would serve.")
@click.option("--overwrite", is_flag=True, help="Replace memberships that are already at the output.")
@click.option(
    "--print-preset",
    type=click.Choice(fuzzy.PRESETS),
    callback=_print_preset,
    expose_value=False,
    is_eager=True,
    help="Print a preset's TOML, to save and edit, and exit.",
)
def command(
    output: Path,
    preset: str | None,
    lu2016: Path | None,
    method: str | None,
    phase_sign: int | None,
    table: Path | None,
    samples: Path | None,
    elevation: tuple[float, ...],
    averaging: str | None,
    refit: bool,
    overwrite: bool,
) -> None:
    """Compile a preset into membership grids.

    The particles are the built-in ones, unless --lu2016, --table or --samples names others. The preset
    robust is fitted to simulated clouds of them, which takes about ten minutes.

    \b
    Examples:
      icefuzz compile --lu2016 aydin/ -o lu.zarr
      icefuzz compile --samples labelled.csv --preset smooth --elevation 45 -o mine.zarr
      icefuzz compile --print-preset smooth > mine.toml
      icefuzz compile --preset mine.toml -o mine.zarr
      icefuzz classify radar/ -o habits.zarr --memberships mine.zarr
    """
    if sum(source is not None for source in (lu2016, table, samples)) > 1:
        raise click.UsageError("Give only one of --lu2016, --table and --samples.")
    if (method or phase_sign) and not lu2016:
        raise click.UsageError("--method and --phase-sign need --lu2016.")
    if samples and (averaging or len(elevation) > 1):
        raise click.UsageError(
            "Samples are used as measured: give no --averaging, and one --elevation at most."
        )
    _check_output(output, overwrite)
    chosen = fuzzy.open_preset(preset or (_THESIS if samples or averaging else DEFAULT_PRESET))
    degrees, grids = sorted(set(elevation)), None
    if lu2016:
        source = particles.open_lu2016(lu2016, method=method or "GMM", phase_sign=phase_sign or 1)
    else:
        source = particles.open_table(table) if table else particles.builtin()
    if samples:
        grids = fuzzy.compile_memberships(
            _at_elevation(fuzzy.open_samples(samples, preset=chosen), elevation), preset=chosen
        )
    elif not chosen.fitted:
        grids = fuzzy.compile_memberships(
            membership_grids.variables_of(source, averaging or chosen.averaging, degrees), preset=chosen
        )
    elif averaging == "amplitude":
        raise click.UsageError(
            f"{chosen.name} is fitted to what a radar sees, which is --averaging covariance."
        )
    elif not (lu2016 or table or refit):
        grids = membership_grids.from_shipped(chosen, degrees)
    if grids is None:
        grids = fit_memberships(source, preset=chosen, elevation=degrees or None)
    _save(grids, output)
    click.echo(_describe(grids, output))


def _check_output(output: Path, overwrite: bool) -> None:
    if not output.exists() or (output.is_dir() and not any(output.iterdir())):
        return
    if not overwrite:
        raise click.ClickException(f"{output} exists. Choose another --output, or pass --overwrite.")
    if not membership_grids.holds_memberships(output):
        raise click.ClickException(
            f"{output} holds no memberships, so it is not replaced. Choose another --output."
        )


def _at_elevation(samples: xr.Dataset, elevation: tuple[float, ...]) -> xr.Dataset:
    if elevation and "elevation" in samples.variables:
        raise click.UsageError("The samples state their own elevation. Leave out --elevation.")
    return samples.assign_coords(elevation=elevation[0]) if elevation else samples


def _save(grids: xr.Dataset, output: Path) -> None:
    if output.suffix.lower() == ".nc":
        grids.to_netcdf(output)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Consolidated metadata"
        )  # xarray looks for it when it opens a store.
        grids.to_zarr(output, mode="w")


def _describe(grids: xr.Dataset, output: Path) -> str:
    elevations = ", ".join(f"{degrees:g}" for degrees in membership_grids.elevations(grids))
    return "\n".join(
        [
            f"Preset:     {grids.attrs['preset']}",
            f"Particles:  {grids.attrs['particle_table']}",
            f"Classes:    {', '.join(membership_grids.class_names(grids))}",
            f"Terms:      {', '.join(membership_grids.term_names(grids))}",
            f"Elevations: {elevations or 'not stated, so none is screened out'}",
            f"Saved the memberships to {output}",
        ]
    )
