"""The network that all nodes share, written once for NumPy arrays and torch tensors."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mlapd_agents import sweeps
from mlapd_gym.features import Forest
from mlapd_gym.features.columns import WIDTHS

ROUNDS = 2  # Of messages up and down the tree.
SERVICE = 32  # The score of saving the cost of a mean service.


class Backend(NamedTuple):
    array: Callable[[np.ndarray, Any], Any]  # The values as the same kind of array as the second argument.
    affine: Callable[[Any, Any, Any], Any]  # bias + inputs @ matrix
    relu: Callable[[Any], Any]
    join: Callable[[list[Any], int], Any]
    sum_up: Callable[[Any, np.ndarray, np.ndarray], Any]
    sum_down: Callable[[Any, np.ndarray, np.ndarray], Any]


def _affine(bias: np.ndarray, inputs: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    result = inputs @ matrix
    result += bias
    return result


NUMPY = Backend(
    array=lambda values, like: values,
    affine=_affine,
    relu=lambda values: np.maximum(values, 0, out=values),
    join=np.concatenate,
    sum_up=sweeps.sum_up,
    sum_down=sweeps.sum_down,
)


def shapes(width: int, features: int) -> dict[str, tuple[int, ...]]:
    """Each weight's name and shape, for a version of the features."""
    message = width // 4
    layers = {"embed": (WIDTHS[features], width), "score": (width, 1)}
    for step in range(ROUNDS):
        layers |= {f"up{step}": (width, message), f"down{step}": (width + message, message)}
        layers[f"mix{step}"] = (width + 2 * message, width)
    return layers | {f"{name}_bias": shape[1:] for name, shape in layers.items()}


def size_of(weights: Mapping[str, Any]) -> tuple[int, int]:
    """The arguments of `shapes` that these weights claim."""
    inputs, width = np.shape(weights["embed"]) if np.ndim(weights.get("embed", ())) == 2 else (0, 0)
    return width, next((version for version, count in WIDTHS.items() if count == inputs), 1)


def score_nodes(weights: Mapping[str, Any], forest: Forest, backend: Backend = NUMPY) -> tuple[Any, Any]:
    """Each live node's score, and the hidden state that it comes from."""

    def layer(name: str, *inputs: Any) -> Any:
        joined = backend.join(list(inputs), 1) if len(inputs) > 1 else inputs[0]
        return backend.affine(weights[f"{name}_bias"], joined, weights[name])

    state = backend.relu(layer("embed", backend.array(forest.features, weights["embed"])))
    fading = np.full_like(forest.share, 0.5)
    for step in range(ROUNDS):
        below = backend.sum_up(layer(f"up{step}", state), forest.above, forest.share)
        above = backend.sum_down(layer(f"down{step}", state, below), forest.above, fading)
        state = state + backend.relu(layer(f"mix{step}", state, below, above))
    scores = layer("score", state)[:, 0]
    if forest.features.shape[1] > WIDTHS[1]:  # From version 2 on, that is a share of the node's cost.
        scores = scores * backend.array(SERVICE * forest.weight, scores)
    return scores, state


def best_subtrees(forest: Forest, scores: np.ndarray) -> np.ndarray:
    """Which live nodes are in each row's rooted subtree of greatest total score that holds the due paths."""
    worth = sweeps.pooled(np.ascontiguousarray(scores), forest.above, False)
    return sweeps.rooted(forest.forced | (worth > 0), forest.above)
