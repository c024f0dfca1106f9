"""Numbers as people write them. One file uses one decimal sign."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from mlapd_gym.errors import InputError

SPACES = " '’\xa0\u202f\u2009"  # Between groups of digits.


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{SPACES}]\d{{3}})+)"
    return re.compile(rf"[-+−]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
TO_PYTHON = {"point": str.maketrans("−", "-", SPACES + ","), "comma": str.maketrans("−,", "-.", SPACES + ".")}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in PATTERNS.values())


def read_numbers(
    cells: Sequence[str], place: Callable[[int], str], decimal: str | None, delimiter: str | None
) -> np.ndarray:
    misfits = {
        sign: next((at for at, cell in enumerate(cells) if not PATTERNS[sign].fullmatch(cell)), None)
        for sign in ([decimal] if decimal else PATTERNS)
    }
    fitting = [sign for sign, misfit in misfits.items() if misfit is None]
    if not fitting:
        at = max(misfit or 0 for misfit in misfits.values())
        cause = "has another decimal sign than expected" if is_number(cells[at]) else "is not a number"
        raise InputError(f"{place(at)}: {cells[at]!r} {cause}")
    if len(fitting) > 1:  # A point is taken as decimal, except in the files of countries that group with it.
        for at, cell in enumerate(cells):
            if "," in cell or ("." in cell and delimiter == ";"):
                raise InputError(
                    f"{place(at)}: {cell!r} can be read two ways; pass --decimal point or --decimal comma"
                )
    translation = TO_PYTHON[fitting[0]]
    values = np.fromiter((float(cell.translate(translation)) for cell in cells), np.float64, len(cells))
    for at in np.flatnonzero(np.abs(values) >= 2**53).tolist():
        digits = cells[at].translate(translation).lstrip("+-")
        if not np.isfinite(values[at]) or (digits.isdigit() and int(digits) != abs(int(values[at]))):
            raise InputError(f"{place(at)}: a double cannot hold {cells[at]} exactly; use a coarser unit")
    return values
