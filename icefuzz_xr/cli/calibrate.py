"""``icefuzz calibrate``: ZDR and phase offsets from light rain at the zenith."""

from __future__ import annotations

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from ..calibration.light_rain import calibrate
from . import classify

_READER_OPTIONS = ("phase_sign", "frequency", "software_version", "v_spectrum")


def _limit(flag: str, help: str) -> Any:
    """Offer a keyword of :func:`calibrate`, with its default."""
    default = inspect.signature(calibrate).parameters[flag.removeprefix("--").replace("-", "_")].default
    return click.option(flag, default=default, show_default=True, help=help)


@click.command("calibrate")
@click.argument("radar", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="calibration.nc",
    show_default=True,
    help="NetCDF file to write.",
)
@_limit("--min-elevation", "Least elevation that counts as the zenith [degree].")
@_limit("--max-rain-rate", "Heavier rain is left out [mm/h].")
@_limit("--snr-min", "Weaker Doppler bins are left out [dB].")
@_limit("--max-zdr-error", "Greatest standard error of a gate's ZDR offset [dB].")
@_limit("--max-phase-error", "Greatest standard error of a gate's phase offset [degree].")
@_limit("--event-gap", "A longer pause starts a new rain event [hours].")
def command(radar: tuple[str, ...], output: Path, **options: Any) -> None:
    """Derive ZDR and phase offsets from rain at the zenith.

    RADAR is files, folders or quoted patterns, such as a whole archive. Each event of light rain gives a
    profile per band and chirp program. `icefuzz classify --calibration` applies the nearest in time.

    \b
    Examples:
      icefuzz calibrate radar/ -o calibration.nc
      icefuzz calibrate radar/2021/05/19 --max-rain-rate 4
      icefuzz classify radar/ -o habits.zarr --calibration calibration.nc
    """
    ds = calibrate(radar, output, **{name: value for name, value in options.items() if value is not None})
    for line in _describe(ds):
        click.echo(line)
    origin = " from simulated data" if ds.attrs.get("simulated") == "yes" else ""
    click.echo(f"Saved the offsets of {ds.sizes['time']} rain event(s){origin} to {output}")


command.params += [option for option in classify.command.params if option.name in _READER_OPTIONS]


def _describe(ds: xr.Dataset) -> Iterator[str]:
    for position in range(ds.sizes["time"]):
        event = ds.isel(time=position)
        start, stop = (
            np.datetime_as_string(event[name].values, "m") for name in ("event_start", "event_stop")
        )
        yield f"{start} to {stop} UTC, chirp program {event['chirp_program'].item()}"
        for band in event["band"].values:
            gates = event.sel(band=band).dropna("range", subset=["zdr_offset"])
            if gates.sizes["range"]:
                phase = np.angle(np.exp(1j * np.radians(gates["phase_offset"].values)).mean(), deg=True)
                zdr, ranges = float(gates["zdr_offset"].mean()), gates["range"].values
                where = f"{ranges.size} gates from {ranges[0]:.0f} to {ranges[-1]:.0f} m"
                yield f"  {band:<2}  mean ZDR {zdr:+.2f} dB, phase {phase:+.1f} degrees, {where}"
