"""The observation's space, and functions that undo its scaling. Each takes one observation or a batch."""

from collections.abc import Mapping

import numpy as np
from gymnasium import spaces

from mlapd_gym.simulation.dynamics import EXPONENTS, HALF_COUNT, PLANES, SCALARS

Observation = Mapping[str, np.ndarray]


def observation_space(max_nodes: int) -> spaces.Dict:
    def box(key: str, size: int) -> spaces.Box:
        low = -1 if key in ("parent", "mean_window", "cost_unit") else 0
        return spaces.Box(low, 1, (size,), np.float64 if key == "cost" else np.float32)

    return spaces.Dict(
        {key: box(key, max_nodes) for key in (*PLANES, "cost")} | {key: box(key, 1) for key in SCALARS}
    )


def parents(observation: Observation) -> np.ndarray:
    """Each node's parent: -1 at the root and in the padding."""
    shown = observation["parent"]
    return (shown * (1 << (shown.shape[-1] - 1).bit_length())).astype(np.int64)


def costs(observation: Observation) -> np.ndarray:
    """The nodes' costs, exactly as in the instance."""
    return np.ldexp(observation["cost"], (observation["cost_unit"] * EXPONENTS).astype(np.int32))


def durations(shown: np.ndarray) -> np.ndarray:
    """`slack`, `window`, `quiet` or `elapsed` in mean windows. What stands for "never" becomes 2**24."""
    value = shown.astype(np.float64)
    return value / np.maximum(1 - value, 2.0**-24)


def counts(shown: np.ndarray) -> np.ndarray:
    """`active`, `arrivals` or `services` as counts: exact up to 10,000, and close beyond."""
    return np.rint(HALF_COUNT * durations(shown))


def by_deadline(observation: Observation) -> list[int]:
    """The nodes with an active request in one observation, by earliest deadline and then by index."""
    rank = observation["rank"]
    return rank.argsort(kind="stable")[: np.count_nonzero(observation["active"])].tolist()


def action_masks(observation: Observation) -> np.ndarray:
    """MaskablePPO's mask: whether each node's bit may be 0, and may be 1. A bit with no effect is pinned."""
    pairs = np.stack([observation["due"] == 0, observation["active"] > 0], axis=-1)
    return pairs.reshape(*pairs.shape[:-2], -1)
