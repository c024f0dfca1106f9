"""Sweeps up and down a forest whose parents come first. `above` holds each node's parent, or -1."""

import numpy as np

from mlapd_gym.jit import kernel


@kernel
def sum_up(values: np.ndarray, above: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Each node's row, plus each child's result times the child's `edge`. The adjoint of `sum_down`."""
    result = values.copy()
    for node in range(len(above) - 1, -1, -1):
        parent, factor = above[node], edge[node]
        if parent >= 0:
            for column in range(values.shape[1]):
                result[parent, column] += factor * result[node, column]
    return result


@kernel
def sum_down(values: np.ndarray, above: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Each node's row, plus its parent's result times its own `edge`."""
    result = values.copy()
    for node in range(len(above)):
        parent, factor = above[node], edge[node]
        if parent >= 0:
            for column in range(values.shape[1]):
                result[node, column] += factor * result[parent, column]
    return result


@kernel
def pooled(scores: np.ndarray, above: np.ndarray, soft: bool) -> np.ndarray:
    """The greatest total score of a subtree that hangs from each node; or, if `soft`, the log of the sum of
    exp(total score) over all of them."""
    result = scores.copy()
    for node in range(len(above) - 1, -1, -1):
        if above[node] >= 0:
            result[above[node]] += max(result[node], 0) + (
                np.log1p(np.exp(-abs(result[node]))) if soft else 0
            )
    return result


@kernel
def rooted(chosen: np.ndarray, above: np.ndarray) -> np.ndarray:
    """The chosen nodes whose ancestors are all chosen."""
    result = chosen.copy()
    for node in range(len(above)):
        if above[node] >= 0:
            result[node] &= result[above[node]]
    return result
