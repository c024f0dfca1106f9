"""Settings of a workload that may have several values, from which each episode picks one."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from mlapd_gym.errors import check_positive
from mlapd_gym.workloads.parts import Rng, uniform

# One value for every episode, or several from which each episode samples one.
Choices = float | Sequence[float] | np.ndarray

Value = TypeVar("Value")


def checked_choices(what: str, choices: Choices, *, or_zero: bool = False) -> list[float]:
    """Return one or several finite numbers as a list. Each must be above 0, or with `or_zero` at least 0.

    Raises:
        InputError: One is not, or the list is empty. The message calls the setting `what`.
    """
    # This covers NumPy's arrays and scalars, and others that convert to them, such as a pandas column.
    if hasattr(choices, "__array__"):
        choices = np.asarray(choices).tolist()

    if isinstance(choices, Sequence) and not isinstance(choices, str) and len(choices) > 0:
        return [check_positive(what, value, or_zero=or_zero) for value in choices]

    # What is left must be a single number. An empty list is refused here, since it is not one.
    return [check_positive(what, choices, or_zero=or_zero)]


def choose(rng: Rng, values: Sequence[Value]) -> Value:
    """Return one of the values, each with the same chance."""
    return values[int(uniform(rng, 1)[0] * len(values))]
