"""Means with 95% intervals.

A mean's margin is that of Student's t. Where a figure has several independent sources of noise, such as
targets and training seeds, their margins add in squares. On normal data that covers at least 95%, however
few the values and however unequal their variances.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mlapd_gym.errors import InputError

DIGITS = 10  # Rounding hides the order in which a machine adds.
TIE = 1e-12  # Ratios this close are a tie: costs such as 0.1 + 0.2 and 0.3 differ only by rounding.

Row = dict[str, Any]
Values = Sequence[float] | np.ndarray


class Estimate(NamedTuple):
    value: float
    interval: tuple[float, float] | None
    """The 95% interval. One observation has none."""


def mean_interval(values: Values) -> Estimate:
    """The mean and Student's t interval, as `(value, (low, high))`.

    Args:
        values: Independent observations. For a paired comparison, the differences.

    Raises:
        InputError: There is no value, or one is not a finite number.
    """
    return mean_of_means([values])


def mean_of_means(
    targets: Sequence[Values], together: Collection[int] = (), seeds: Iterable[Values] = ()
) -> Estimate:
    """Each target counts the same. If each has one episode, the noise is that between the targets.

    Args:
        targets: Each one's values, by episode.
        together: The places of those whose episodes share their random draws, and so vary as one.
        seeds: For each method involved, its training seeds' own overall means.
    """
    tables, sizes = [_table(values, 1) for values in targets], set(map(len, targets))
    value = float(np.mean([table.mean() for table in tables]))
    if sizes == {1} and len(tables) > 1:
        tables, together = [np.concatenate(tables) * len(tables)], ()
    elif 1 in sizes:
        return Estimate(round(value, DIGITS), None)
    apart = [table for at, table in enumerate(tables) if at not in together]
    joint = [np.sum([tables[at] for at in together], axis=0)] if together else []
    margins = [margin(table) / len(targets) for table in apart + joint]
    return around(value, *margins, *(margin(np.asarray(means)) for means in seeds if len(means) > 1))


def interquartile_mean(scores: Sequence[Sequence[float]] | np.ndarray) -> Estimate:
    """The mean of the middle half of all scores, and Tukey and McLaughlin's interval for it.

    Args:
        scores: By run and then by task. A run is one unit, since one that is good on a task tends to be
            good on all.

    Raises:
        InputError: They are no table of finite numbers.
    """
    table = _table(scores, 2)
    runs, middle = len(table), np.sort(table, axis=None)[table.size // 4 : table.size - table.size // 4]
    if runs == 1:
        return Estimate(round(float(middle.mean()), DIGITS), None)
    influence = table.clip(middle[0], middle[-1]).mean(axis=1) * table.size / len(middle)
    spread = float(influence.std(ddof=1)) / math.sqrt(runs)
    return around(float(middle.mean()), _student(runs - 1 - runs // 4 * 2, 0.05) * spread)


def margin(values: np.ndarray, miss: float = 0.05) -> float:
    """Half the width of Student's t interval for the mean, which on normal data misses with this chance."""
    return _student(len(values) - 1, miss) * float(values.std(ddof=1)) / math.sqrt(len(values))


def around(value: float, *margins: float) -> Estimate:
    half = math.hypot(*margins)
    return Estimate(round(value, DIGITS), (round(value - half, DIGITS), round(value + half, DIGITS)))


@lru_cache(256)
def _student(freedom: int, miss: float) -> float:
    """The two-sided quantile. With t = √ν · tan θ, the density of θ is in proportion to cos^(ν − 1) θ."""
    angles = np.linspace(0, min(math.pi / 2, 12 / math.sqrt(freedom)), 100_001)
    mass = np.append(0, (np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1)).cumsum())
    return round(math.sqrt(freedom) * math.tan(np.interp((1 - miss) * mass[-1], mass, angles)), 6)


def _table(values: Any, dimensions: int) -> np.ndarray:
    what = (
        "a list of finite numbers" if dimensions == 1 else "a table of finite numbers, one row for each run"
    )
    try:
        table = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the values must be {what}") from None
    if table.ndim != dimensions or not table.size or not np.isfinite(table).all():
        raise InputError(f"the values must be {what}")
    return table
