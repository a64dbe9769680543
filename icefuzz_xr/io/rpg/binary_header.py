"""The header of RPG's binary LV0 and LV1 files, and the layout of their records."""

from __future__ import annotations

import dataclasses
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..header import (
    MODES,
    Header,
    checked_count,
    chirp_table,
    damaged,
    position,
    profile_levels,
    software_number,
    wrong_mode,
)
from . import simulated

FORM = "binary"

#: File code: level and version of the format.
FILE_CODES = {
    789346: (0, 2.0),
    889346: (0, 3.5),
    1889346: (0, 3.5),
    789345: (1, 1.0),
    789347: (1, 2.0),
    889347: (1, 3.5),
    1889347: (1, 3.5),
    889348: (1, 4.0),
    1889348: (1, 4.0),
}

#: Bytes from a record's start to its temperature profile: length, time, flag, 17 sensors, 3 spare values.
PROFILES_AT = 93

_LONGEST_HEADER = 2**18


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where things are in a file, in bytes.

    Attributes
    ----------
    first_record, n_records, span
        As the header states them. ``span`` is in seconds since 2001; format 2.0 has none.
    humidity_at, mask_at
        From a record's start to its humidity profile, and to its byte per gate that says "has data".
    per_bin, per_gate
        What a gate with data takes. A compressed gate takes 4 more for each block.
    """

    first_record: int
    n_records: int
    span: tuple[int, int] | None
    humidity_at: int
    mask_at: int
    per_bin: int
    per_gate: int


class _Cursor:
    """Reads named fields one after another, never past the header's end."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self.path, self.raw, self.at = path, raw, 0
        self.fields: dict[str, Any] = {}

    def skip(self, size: int) -> int:
        if self.at + size > len(self.raw):
            raise damaged(self.path, "its header is shorter than the fields that it announces")
        self.at += size
        return self.at - size

    def scalars(self, codes: str, names: str) -> None:
        values = struct.unpack_from(f"<{codes}", self.raw, self.skip(struct.calcsize(f"<{codes}")))
        self.fields.update(zip(names.split(), values, strict=True))

    def arrays(self, code: str, count: int, names: str) -> None:
        for name in names.split():
            self.fields[name] = np.frombuffer(self.raw, f"<{code}4", count, self.skip(4 * count))

    def text(self, name: str) -> None:
        end = self.raw.find(b"\0", self.at)
        if end < 0:
            raise damaged(self.path, "a name in its header does not end")
        raw = self.raw[self.skip(end + 1 - self.at) : end]
        try:
            self.fields[name] = raw.decode()
        except UnicodeDecodeError:  # The radar's PC runs Windows.
            self.fields[name] = raw.decode("cp1252", errors="replace")


def read_fields(path: Path, file: BinaryIO) -> dict[str, Any]:
    """Read the header's fields under RPG's names, and the number of records as ``TotSamp``."""
    size = file.seek(0, 2)
    file.seek(0)
    if size < 12:
        raise damaged(path, "it ends inside its header")
    code, length = struct.unpack("<ii", file.read(8))
    if not 0 < length <= size - 12:
        raise damaged(path, f"its header is stated to take {length} bytes, in a file of {size}")
    cursor = _Cursor(path, file.read(min(length, _LONGEST_HEADER)))
    _parse(cursor, *FILE_CODES[code])
    file.seek(8 + length)
    n_records = checked_count(path, "profiles", int.from_bytes(file.read(4), "little", signed=True))
    return {"FileCode": code, "HeaderLen": length, **cursor.fields, "TotSamp": n_records}


def _parse(cursor: _Cursor, level: int, version: float) -> None:
    path, fields = cursor.path, cursor.fields
    if version == 1:
        cursor.scalars("i", "ModelNo")
        raise wrong_mode(path, MODES[fields["ModelNo"] == 1])
    if version > 2:
        cursor.scalars("II", "StartTime StopTime")
    cursor.scalars("ii", "CGProg ModelNo")
    cursor.text("ProgName")
    cursor.text("CustName")
    cursor.scalars("5f", "Freq AntSep AntDia AntG HPBW")
    cursor.scalars(*(("b", "DualPol") if level else ("f3b", "Cr DualPol CompEna AntiAlias")))
    cursor.scalars("3f5i", "SampDur GPSLat GPSLong CalInt RAltN TAltN HAltN SequN")
    n_gates = checked_count(path, "range gates", fields["RAltN"], 1)
    n_chirps = checked_count(path, "chirps", fields["SequN"], 1)
    cursor.arrays("f", n_gates, "RAlts")
    cursor.arrays("f", checked_count(path, "profile levels", fields["TAltN"]), "TAlts")
    cursor.arrays("f", checked_count(path, "profile levels", fields["HAltN"]), "HAlts")
    if level == 0:
        cursor.arrays("f", n_gates, "Fr")
    cursor.arrays("i", n_chirps, "SpecN RngOffs ChirpReps")
    cursor.arrays("f", n_chirps, "SeqIntTime dR MaxVel")
    if version > 2:
        if level == 0:
            cursor.skip(4 * (12 * n_chirps + 2))  # Settings of the chirp generator and the range FFT.
        cursor.scalars("5b", "SupPowLev SpkFilEna PhaseCorr RelPowCorr FFTWindow")
        cursor.scalars("HHf", "FFTInputRng SWVersion NoiseFilt")


def header_of(path: Path, fields: dict[str, Any], form: str, layout: Any = None) -> Header:
    """Make a header of fields under RPG's names."""
    level, version = FILE_CODES[fields["FileCode"]]
    for name, count in (("DualPol", 3), ("CompEna", 3), ("AntiAlias", 2)):
        if fields.get(name, 0) not in range(count):
            raise damaged(path, f"its header has the unknown value {fields[name]} for {name}")
    n_bins, repetitions = fields["SpecN"].tolist(), fields["ChirpReps"].tolist()
    software = software_number(fields.get("SWVersion"))
    # Only compressed records have room for a velocity per gate.
    anti_aliased = bool(fields.get("AntiAlias") and fields.get("CompEna"))
    header = Header(
        form=form,
        description=f"RPG LV{level} binary" if layout else f"LV{level} {form}",
        level=level,
        version=version,
        mode=MODES[fields["DualPol"]],
        frequency=fields["Freq"],
        software=software,
        chirps=chirp_table(
            path,
            fields["RAlts"],
            first_gate=fields["RngOffs"],
            n_bins=n_bins,
            nyquist=fields["MaxVel"],
            n_averages=[max(total / max(n, 1), 1.0) for total, n in zip(repetitions, n_bins, strict=True)],
        ),
        compression=fields.get("CompEna", 0),
        anti_aliased=anti_aliased,
        gate_shift=0 if level or anti_aliased else -1,
        phase_in_doubt=version == 2 or (software is not None and software < 5.4),
        position=position(fields.get("GPSLat"), fields.get("GPSLong")),
        program_name=fields.get("ProgName", ""),
        customer=fields.get("CustName", ""),
        temperature_levels=profile_levels(fields.get("TAlts", ())),
        humidity_levels=profile_levels(fields.get("HAlts", ())),
        layout=layout,
    )
    if simulated.is_simulated(fields):
        return dataclasses.replace(header, **simulated.conventions(fields.get("CGProg")))
    return header


def read_header(path: Path, file: BinaryIO) -> Header:
    """Read the header of a binary file, in any polarisation mode."""
    fields = read_fields(path, file)
    return header_of(path, fields, FORM, _layout(fields))


def _layout(fields: dict[str, Any]) -> Layout:
    level = FILE_CODES[fields["FileCode"]][0]
    dual, stsr, compression = fields["DualPol"] > 0, fields["DualPol"] == 2, fields.get("CompEna", 0)
    if level == 1:
        per_bin, per_gate = 0, 4 * (5 + 3 * dual + 5 * stsr)
    else:
        derived = compression == 2  # ZDR, correlation, phase and, in STSR mode, their slanted kin.
        per_bin, per_gate = 4 * (1 + 3 * dual + derived * (3 + 2 * stsr)), 4
        if compression:
            per_gate += 1 + 8 * (derived and stsr) + 4 * (1 + dual) + 5 * fields["AntiAlias"]
    humidity_at = PROFILES_AT + 4 * fields["TAltN"]
    sensitivities = 4 * fields["RAltN"] * (1 + dual) * (2 - level)
    return Layout(
        first_record=12 + fields["HeaderLen"],
        n_records=fields["TotSamp"],
        span=(fields["StartTime"], fields["StopTime"]) if "StartTime" in fields else None,
        humidity_at=humidity_at,
        mask_at=humidity_at + 8 * fields["HAltN"] + sensitivities,
        per_bin=per_bin,
        per_gate=per_gate,
    )
