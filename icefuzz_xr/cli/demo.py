"""``icefuzz demo``: the whole chain on a simulated cloud."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click
import xarray as xr

from .. import plot, simulate
from ..archive import open_archive, process_archive
from ..errors import InputError, StoreError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SCENE = simulate.Scene(
    [
        simulate.Layer("column", 4500, 6000, reflectivity=-13, size=0.9),
        simulate.Layer("plate", 3600, 4700, reflectivity=-9, size=0.8),
        simulate.Layer("branched_planar", 2600, 3800, reflectivity=-4, size=2.0),
        simulate.Layer("aggregate", 1200, 2800, reflectivity=3, size=3.0),
        simulate.Layer("graupel", 1200, 2000, reflectivity=0, size=0.5, during=(0.6, 1.0)),
    ],
    start="2021-01-26T18:00",
    n_profiles=100,
    wobble={"aggregate": 25, "branched_planar": 9, "column": 10, "plate": 14, "graupel": 25},
    kdp=1.0,
)

#: The store of each preset: the default, which an older store may have its own of, and then the thesis's.
_STORES = {None: "habits.zarr", "setup3": "habits_setup3.zarr", "smooth": "habits_smooth.zarr"}
_PICTURE = "habits.png"
#: Its presence tells a second run that the other files are the demo's own.
_MARKER = "SIMULATED.txt"
_NOTICE = (
    "`icefuzz demo` wrote radar/, the stores and the figure. They hold simulated data, not observations.\n"
)


@click.command("demo")
@click.option(
    "-o",
    "--output",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="icefuzz_demo",
    show_default=True,
    help="Folder for the radar files, the stores and the figure.",
)
def command(folder: Path) -> None:
    """Simulate an ice cloud, classify it and plot it.

    Writes six minutes of simulated 35 and 94 GHz spectra as RPG Level 0 files, and takes them through the
    same readers and classifier as real files, with the default preset, the thesis's setup3 and smooth.
    It needs no network.

    \b
    Examples:
      icefuzz demo
      icefuzz demo -o trial
    """
    folder = folder.expanduser()
    _claim(folder)
    click.echo("Simulating a layered ice cloud at 35 and 94 GHz ...")
    spectra = simulate.spectra(SCENE)
    files = simulate.write_lv0(spectra, folder / "radar")
    click.echo("Reading and classifying it ...")
    found = {
        store: _classify(files, folder / store, preset, spectra["time"]) for preset, store in _STORES.items()
    }
    results = {ds.attrs["preset"]: ds for ds in found.values()}
    _figure(dict(list(results.items())[:2])).savefig(folder / _PICTURE, dpi=150)
    click.echo(f"\n{_summary(results)}\n")
    written = {
        "Simulated radar files": "radar",
        **{f"Store, {ds.attrs['preset']}": store for store, ds in found.items()},
        "Figure": _PICTURE,
    }
    for label, name in written.items():
        click.echo(f"{label + ':':<23}{folder / name}")


def _claim(folder: Path) -> None:
    """Refuse a folder in which the demo would replace a user's results, or mix with their radar files."""
    if (folder / _MARKER).exists():
        return
    results = [folder / name for name in (*_STORES.values(), _PICTURE)]
    radar = [path for path in folder.glob("radar/**/*") if path.suffix.lower() in (".lv0", ".lv1", ".nc")]
    if taken := [path for path in results + radar if path.exists()]:
        raise InputError(f"{taken[0]} exists, and the demo did not write it. Choose another folder with -o.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).write_text(_NOTICE, encoding="utf-8")


def _classify(files: list[Path], store: Path, preset: str | None, time: xr.DataArray) -> xr.Dataset:
    """Run the archive, and give the demo's own profiles: others may have been added to its store."""
    try:
        report = process_archive(files, store, memberships=preset, progress=False)
    except StoreError as error:
        raise StoreError(f"{error} For the demo, remove {store} or choose another folder with -o.") from error
    if not report.ok:
        raise InputError(f"The demo could not read its own files. {report}")
    children = open_archive(store).children.values()
    parts = (child.to_dataset().sel(time=slice(*time.values[[0, -1]])) for child in children)
    return max(parts, key=lambda ds: ds.sizes["time"])


def _figure(results: Mapping[str, xr.Dataset]) -> Figure:
    """Draw the reflectivity, and each preset's classes over time and in one profile."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6.6), layout="constrained")
    halves = figure.add_gridspec(1, 2, width_ratios=(1.4, 1))
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    curtains, profiles = (
        left.subplots(3, sharex=True, sharey=True),
        right.subplots(1, 2, sharex=True, sharey=True),
    )
    first = next(iter(results.values()))
    moment = first["time"].values[first.sizes["time"] * 4 // 5]
    plot.time_height(first, "ze", ax=curtains[0])
    for (preset, ds), curtain, profile in zip(results.items(), curtains[1:], profiles, strict=True):
        plot.time_height(ds, key=ds is first, ax=curtain)
        curtain.plot(moment, 0.2, "^", color="0.2")
        plot.spectrogram(ds, time=moment, y="height", key=False, ax=profile)
        profile.set(xlabel="Doppler velocity [m s⁻¹]", ylim=curtain.get_ylim())
        profile.set_title(f"Habit per bin at ▲, {preset}", loc="left", fontsize="medium")
    for ax in (*curtains, *profiles):
        ax.label_outer()
    layers = ", ".join(
        f"{layer.habit.replace('_', ' ')} {_span(layer).replace('-', '–')}" for layer in SCENE.layers or ()
    )
    figure.suptitle(f"Simulated cloud: {layers}", x=0.005, ha="left", fontsize="medium", color="0.3")
    return figure


def _span(layer: simulate.Layer) -> str:
    return f"{layer.base / 1000:.1f}-{layer.top / 1000:.1f} km"


def _summary(results: Mapping[str, xr.Dataset]) -> str:
    bins = {
        preset: (ds["share"] * ds["n_bins"]).sum(["time", "range"]).to_series()
        for preset, ds in results.items()
    }
    ds, total = next(iter(results.values())), next(iter(bins.values())).sum()
    first, last = ds["time"].dt.strftime("%Y-%m-%d %H:%M:%S").values[[0, -1]]
    lines = [
        f"SIMULATED data: {ds.sizes['time']} profiles, {first} to {last[11:]} UTC, {total:,.0f} bins.",
        f"No test of accuracy: cloud and classifier share the {ds.attrs['particle_table']} particles.",
        "",
        f"  {'habit':<17}{'simulated at':<13}"
        + "".join(f"{preset:>9}" for preset in bins)
        + "  (share of bins)",
    ]
    for name, span in {
        **{layer.habit: _span(layer) for layer in SCENE.layers or ()},
        "ambiguous": "",
    }.items():
        shares = "".join(f"{100 * counts[name] / counts.sum():7.1f} %" for counts in bins.values())
        lines.append(f"  {name:<17}{span:<13}{shares}")
    return "\n".join(lines)
