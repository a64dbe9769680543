"""What the simulator's files say of themselves, in header fields that rpgpy's conversion keeps."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

#: The chirp program's name in each simulated file.
PROGRAM_NAME = "icefuzz_xr"

#: The chirp program's number, by the file's gate shift. A file with any other has no shift, and vertical LWP.
PROGRAM_NUMBERS = {-1: 2, 0: 3, 1: 4}

#: The simulator leaves these at 0, which no radar can.
UNMODELLED = ("AntSep", "AntDia", "AntG", "HPBW", "Cr", "CalInt")


def is_simulated(fields: Mapping[str, Any]) -> bool:
    """Tell whether the simulator wrote these header fields. rpgpy drops the names."""
    if "ProgName" in fields:
        return bool(fields["ProgName"] == PROGRAM_NAME)
    return all(fields.get(name) == 0 for name in UNMODELLED)


def conventions(program_number: float | None) -> dict[str, Any]:
    """Give the fields of ``Header`` in which a simulated file may differ from a radar's."""
    shift = next((shift for shift, number in PROGRAM_NUMBERS.items() if number == program_number), None)
    return {"gate_shift": shift or 0, "lwp_along_beam": shift is not None, "phase_in_doubt": False}
