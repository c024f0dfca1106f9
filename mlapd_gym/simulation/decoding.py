"""The one way from an observation to a kernel: checked, and with its scaling undone."""

from typing import NamedTuple

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.jit import fixed_types, lean_helper, lean_kernel
from mlapd_gym.simulation.dynamics import (
    ACTIVE,
    ARRIVALS,
    DUE,
    HALF_COUNT,
    PARENT,
    PLANES,
    QUIET,
    REAL,
    SERVICES,
    SLACK,
    WINDOW,
)
from mlapd_gym.simulation.observation import Observation

NOT_OURS = (
    "this is not an observation as an MLAPD env gives it: {}. The policy decodes the observation, "
    "so no wrapper may change it; with VecNormalize, pass norm_obs=False"
)
SOUND, OUT_OF_RANGE, NO_TREE = range(3)
UNSEEN, CLIMBING, PLACED = range(3)
RUINED = 64  # A node's mean window past this many times the time so far holds a deadline that means "never".
FARTHEST = 100.0  # In typical windows.


class Decoded(NamedTuple):
    """A batch of observations. In each row, only the first `size` nodes are filled in."""

    size: np.ndarray
    parent: np.ndarray
    order: np.ndarray  # The nodes, each after its parent.
    cost: np.ndarray  # As shown.
    values: np.ndarray  # By row, node and plane: counts, `due`, and durations in mean windows.
    elapsed: np.ndarray


def decode(observation: Observation) -> Decoded:
    """One observation, as a batch of one, or a batch."""
    try:
        shown = np.array([observation[key] for key in PLANES], np.float32, order="C")
        shown = shown.reshape(len(PLANES), -1, shown.shape[-1])
        rows, slots = shape = shown.shape[1:]
        cost = np.array(observation["cost"], np.float64, order="C").reshape(shape)
        elapsed = np.array(observation["elapsed"], np.float64).reshape(rows)
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError(NOT_OURS.format("it lacks a key, or an array has another shape")) from None
    parent, order, marks = np.empty((3, rows, slots), np.int64)
    decoded = Decoded(np.empty(rows, np.int64), parent, order, cost, np.empty((*shape, len(PLANES))), elapsed)
    if fault := _decode(shown, 1 << (slots - 1).bit_length(), decoded, marks):
        cause = "a value is out of range" if fault == OUT_OF_RANGE else "the parents form no tree"
        raise InputError(NOT_OURS.format(cause))
    return decoded


@fixed_types
@lean_kernel
def _decode(shown: np.ndarray, power: int, decoded: Decoded, marks: np.ndarray) -> int:
    for row in range(len(decoded.size)):
        size = 0
        while size < shown.shape[2] and shown[REAL, row, size] == 1:
            size += 1
        sound = size > 0 and 0 <= decoded.elapsed[row] <= 1
        for node in range(size, shown.shape[2]):
            sound &= (shown[REAL, row, node] == 0) & (shown[ACTIVE, row, node] == 0)
        for node in range(size):
            above, due = shown[PARENT, row, node] * power, shown[DUE, row, node]
            sound &= -1 <= above < size and above == np.rint(above) and 0 <= decoded.cost[row, node] <= 1
            sound &= due == 0 or (due == 1 and shown[ACTIVE, row, node] > 0)
            for plane in range(ACTIVE, len(PLANES)):
                sound &= (shown[plane, row, node] >= 0) & (shown[plane, row, node] <= 1)
            for plane in (SLACK, WINDOW, QUIET):
                decoded.values[row, node, plane] = _duration(shown[plane, row, node])
            for plane in (ACTIVE, ARRIVALS, SERVICES):
                decoded.values[row, node, plane] = np.rint(HALF_COUNT * _duration(shown[plane, row, node]))
            decoded.values[row, node, DUE], decoded.parent[row, node], marks[row, node] = due, above, UNSEEN
        if not sound:
            return OUT_OF_RANGE
        decoded.size[row], decoded.elapsed[row] = size, _duration(decoded.elapsed[row])
        if not _arrange(decoded.parent[row, :size], decoded.order[row], marks[row]):
            return NO_TREE
    return SOUND


@lean_helper
def _duration(shown: float) -> float:
    return np.float64(shown) / max(1 - np.float64(shown), 2.0**-24)


@lean_helper
def _arrange(parent: np.ndarray, order: np.ndarray, marks: np.ndarray) -> bool:
    """Fill in `order`, if the parents form one tree."""
    count = roots = 0
    for node in range(len(parent)):
        roots += parent[node] < 0
        above, climbed = node, 0
        while above >= 0 and marks[above] == UNSEEN:
            marks[above], above, climbed = CLIMBING, parent[above], climbed + 1
        if above >= 0 and marks[above] == CLIMBING:
            return False
        above = node
        for place in range(count + climbed - 1, count - 1, -1):
            order[place], marks[above], above = above, PLACED, parent[above]
        count += climbed
    return roots == 1


@lean_kernel
def typical_window(decoded: Decoded, row: int) -> float:
    """In mean windows: the geometric mean, over the arrivals, of their nodes' mean windows. One far deadline
    ruins the plain mean, so the nodes that have had one are left out."""
    logs = count = services = 0.0
    for values in decoded.values[row, : decoded.size[row]]:
        if 0 < values[WINDOW] <= RUINED * decoded.elapsed[row]:
            logs, count = logs + values[ARRIVALS] * np.log(values[WINDOW]), count + values[ARRIVALS]
        services = max(services, values[SERVICES])
    if count:
        return np.exp(logs / count)
    return min(4 * decoded.elapsed[row] / (services + 1), 1.0) if decoded.elapsed[row] else 1.0


@lean_kernel
def in_typical_windows(decoded: Decoded) -> None:
    """Change the durations' unit. A ruined window counts as typical."""
    for row in range(len(decoded.size)):
        unit = typical_window(decoded, row)
        for values in decoded.values[row, : decoded.size[row]]:
            ruined = values[WINDOW] > RUINED * max(decoded.elapsed[row], unit)
            values[WINDOW] = 1.0 if ruined else values[WINDOW] / unit
            values[SLACK] = min(values[SLACK] / unit, FARTHEST) if values[ACTIVE] else np.inf
            values[QUIET] = values[QUIET] / unit if values[ARRIVALS] else np.inf
        decoded.elapsed[row] /= unit
