"""``icefuzz info``: what files and stores are, and whether the method applies to them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
from tqdm import tqdm

from ..archive.store.contents import describe_store, is_archive
from ..environment.sources import discovery
from ..errors import IceFuzzError, InputError
from ..io import catalog
from ..io.pairing import span_text
from ..io.radar import describe_program
from .file_descriptions import UNREADABLE, Description, angles_text, describe

#: More files than this are summed up by sort.
_MOST_IN_FULL = 4
_MOST_WARNINGS = 3

#: The lines that tell one sort of file from another.
_SORT = ("format", "band", "mode", "holds", "method applies", "use", "needs", UNREADABLE)


@click.command("info")
@click.argument("paths", nargs=-1, required=True)
@click.option("--each", is_flag=True, help="Describe every file in full, however many there are.")
def command(paths: tuple[str, ...], each: bool) -> None:
    """Tell what radar files, environment files and stores hold, and whether the method applies.

    PATHS are files, folders, stores or quoted patterns. Many files are summed up by sort. The exit status is
    1 if a file or store that is named cannot be read, or if none can.

    \b
    Examples:
      icefuzz info 210126_180000_P01_ZEN.LV0
      icefuzz info radar/2021/01 hatpro/
      icefuzz info habits.zarr
    """
    stores = {path: _stores_in(path) for path in paths}
    failed = [store for found in stores.values() for store in found if not _show_store(store)]
    named = _files(stores)
    files = [
        describe(path) for path in tqdm(named, "Reading", unit="file", delay=2, leave=False, disable=None)
    ]
    for group in [[one] for one in files] if each or len(files) <= _MOST_IN_FULL else _by_sort(files):
        name = click.format_filename(group[0].path)
        click.echo(name if len(group) == 1 else f"{len(group)} files such as {name}")
        for label, text in group[0].lines if len(group) == 1 else _summed_up(group):
            click.echo(f"  {label:<16}{click.format_filename(text)}")
        click.echo()
    if usable := [info for one in files for info in one.usable]:
        click.echo("Chirp programs")
        for name, infos in catalog.programs(catalog.prefer_lv0(usable)).items():
            click.echo(f"  {describe_program(name, infos)}")
    unread = [one.path for one in files if not one.is_readable]
    if unread and (len(unread) == len(files) or any(named[path] for path in unread)):
        raise click.ClickException(f"{len(unread)} of {len(files)} file(s) cannot be read.")
    if set(failed) & set(paths):
        raise click.ClickException(f"{len(failed)} store(s) cannot be read.")


def _stores_in(path: str) -> list[str]:
    """Give the path if it is a store, or else the stores that lie directly in it."""
    folder = Path(path).expanduser()
    if "://" in path or (folder.is_dir() and is_archive(folder)):
        return [path]
    return [str(one) for one in sorted(folder.glob("*.zarr")) if one.is_dir() and is_archive(one)]


def _show_store(store: str) -> bool:
    try:
        click.echo(describe_store(store) + "\n")
    except IceFuzzError as error:
        click.echo(f"{store}\n  {UNREADABLE:<16}{error}\n")
        return False
    return True


def _files(stores: dict[str, list[str]]) -> dict[Path, bool]:
    """Map each file to whether it was named. A folder need not hold any if it holds a store."""
    named: dict[Path, bool] = {}
    for path, inside in stores.items():
        try:
            found = {} if inside == [path] else catalog.search(path, (*catalog.SUFFIXES, *discovery.SUFFIXES))
        except InputError:
            if not inside:
                raise
        else:
            named |= {file: is_named or named.get(file, False) for file, is_named in found.items()}
    return named


def _gist(description: Description, text: str) -> str:
    """Take from a line what differs between files of one sort."""
    return re.sub(r"-?\d[\d.e+-]*", "", text.replace(description.path.name, ""))


def _general(label: str, text: str) -> str:
    if label == "holds":
        return text.partition(":")[0]
    return re.sub(r"\d+ profile\(s\)", "profiles", text)


def _by_sort(files: Iterable[Description]) -> list[list[Description]]:
    groups: dict[tuple[str, ...], list[Description]] = {}
    for one in files:
        lines = [(label, _general(label, text)) for label, text in one.lines if label in _SORT]
        key = tuple(text if label in ("format", "band") else _gist(one, text) for label, text in lines)
        groups.setdefault(key, []).append(one)
    # Two short descriptions say more than their sum, and are hardly longer.
    apart = [len(group) == 2 and not group[0].usable for group in groups.values()]
    return [
        part
        for group, is_apart in zip(groups.values(), apart, strict=True)
        for part in ([[one] for one in group] if is_apart else [group])
    ]


def _summed_up(group: Sequence[Description]) -> list[tuple[str, str]]:
    shared: dict[str, list[str]] = {}
    for label, text in group[0].lines:
        if label in _SORT:
            shared.setdefault("format" if label in ("band", "mode") else label, []).append(
                _general(label, text)
            )
    lines = [(label, ", ".join(texts)) for label, texts in shared.items()]
    if times := [time for one in group for time in one.times]:
        angles = [angle for one in group for angle in one.elevations]
        pointing = f", at {angles_text(angles)}" if angles else ""
        zone = "local time" if "--utc-offset" in " ".join(shared.get("needs", ())) else "UTC"
        lines.insert(1, ("time", f"{span_text(min(times), max(times))} {zone}{pointing}"))
    warned: dict[str, list[str]] = {}
    for one in group:
        for text in (text for label, text in one.lines if label == "warning"):
            warned.setdefault(_gist(one, text), []).append(text)
    for first, *rest in list(warned.values())[:_MOST_WARNINGS]:
        lines.append(("warning", first + (f" The same goes for {len(rest)} more file(s)." if rest else "")))
    if len(warned) > _MOST_WARNINGS:
        lines.append(("warning", f"{len(warned) - _MOST_WARNINGS} more; --each shows them."))
    return lines
