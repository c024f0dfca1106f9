"""Users' numbers as doubles, with nothing rounded in silence."""

import math
import numbers
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from mlapd_gym.errors import InputError


def doubles(values: Sequence[Any] | np.ndarray, place: Callable[[int], str]) -> np.ndarray:
    """A fresh array of finite doubles. `place(i)` names the i-th value in an error."""
    if isinstance(values, np.ndarray):
        plain = values.ndim == 1 and values.dtype.kind in "iuf"
    else:
        plain = set(map(type, values)) <= {int, float}
    try:
        if plain and (np.abs(result := np.array(values, np.float64)) < 2**53).all():
            return result + 0.0  # Turns -0.0 into 0.0, so that equal instances have equal bytes.
    except OverflowError:
        pass
    return np.array([_double(value, index, place) for index, value in enumerate(values)]) + 0.0


def _double(value: Any, index: int, place: Callable[[int], str]) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"{place(index)} must be a number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{place(index)} must be finite, not {result}")
    if isinstance(value, numbers.Integral) and int(result) != int(value):
        raise InputError(f"{place(index)} is {value}, which a double cannot hold exactly; use a coarser unit")
    return result


def plain(value: float) -> int | float:
    """A whole number as an int, so that it prints without a fraction."""
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
