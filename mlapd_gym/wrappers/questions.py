"""A due event as a row of yes-or-no questions."""

import numpy as np

from mlapd_gym.features import forest
from mlapd_gym.jit import lean_kernel
from mlapd_gym.simulation import Observation
from mlapd_gym.wrappers.views import width

SETTLED = 2**31 - 1


class Questions:
    """For each env, from the root down, one for each live node off the due paths whose parent is in."""

    def __init__(self, rows: int, max_nodes: int, features: int):
        self._version = features
        self.actions = np.zeros((rows, max_nodes), bool)
        """The service so far."""
        self.open = np.zeros(rows, bool)
        """Whether a question waits."""
        self._features = np.zeros((rows, max_nodes, width(features)), np.float32)
        self._parent = np.zeros((rows, max_nodes), np.int32)
        self._turn = np.full((rows, max_nodes), SETTLED, np.int32)
        self._rows, self._node = np.arange(rows), np.zeros(rows, np.int64)

    def pose(self, rows: np.ndarray, observation: Observation) -> None:
        live = forest(observation, self._version, np.float32)
        cells = rows[live.row], live.node
        self.actions[rows], self._turn[rows] = False, SETTLED
        self.actions[cells], self._turn[cells] = (
            live.forced,
            np.where(live.forced, SETTLED, np.arange(len(live.row))),
        )
        self._features[cells] = live.features
        self._parent[cells] = live.node[live.above]
        self._advance(rows)

    def answer(self, rows: np.ndarray, choices: np.ndarray) -> None:
        """`rows` must have a question open."""
        cells = rows, self._node[rows]
        self.actions[cells], self._turn[cells] = choices, SETTLED
        self._advance(rows)

    def shown(self) -> np.ndarray:
        """The features of each env's node in question, or zeros where there is none."""
        features = self._features[self._rows, self._node]
        features[~self.open] = 0
        return features

    def _advance(self, rows: np.ndarray) -> None:
        _find_next(rows, self.actions, self._parent, self._turn, self._node, self.open)


@lean_kernel
def _find_next(
    rows: np.ndarray,
    actions: np.ndarray,
    parent: np.ndarray,
    turn: np.ndarray,
    node: np.ndarray,
    waits: np.ndarray,
) -> None:
    for row in rows:
        first = SETTLED
        for index in range(turn.shape[1]):
            if turn[row, index] < first and actions[row, parent[row, index]]:
                first, node[row] = turn[row, index], index
        waits[row] = first < SETTLED
