"""A due event as a row of yes-or-no questions."""

import numpy as np

from mlapd_gym.features import forest
from mlapd_gym.jit import fixed_types, lean_helper, lean_kernel
from mlapd_gym.simulation import Observation
from mlapd_gym.wrappers.views import width

# A row's live nodes are listed with parents first. `above` is a place in that list.
QUESTION = np.dtype([("node", "i4"), ("above", "i4"), ("forced", "?")], align=True)
PLACE, COUNT = range(2)


class Questions:
    """For each env, from the root down, one for each live node off the due paths whose parent is in."""

    def __init__(self, rows: int, max_nodes: int, features: int):
        self.features = features
        self.actions = np.zeros((rows, max_nodes), bool)
        """The service so far."""
        self.open = np.zeros(rows, bool)
        """Whether a question waits."""
        self._list, self._cursor = np.zeros((rows, max_nodes), QUESTION), np.zeros((rows, 2), np.int64)
        self._table = np.zeros((rows, max_nodes + 1, width(features)), np.float32)  # A last row stays zero.

    def pose(self, rows: np.ndarray, observation: Observation) -> None:
        live = forest(observation, self.features, np.float32)
        _pose(rows, live.row, live.node, live.above, live.forced, live.features, self._table, *self._state)

    def answer(self, rows: np.ndarray, choices: np.ndarray) -> None:
        """`rows` must have a question open."""
        _answer(rows, choices, *self._state)

    def node(self, row: int) -> int | None:
        return int(self._list["node"][row, self._cursor[row, PLACE]]) if self.open[row] else None

    def shown(self, row: int) -> np.ndarray:
        """The features of an env's node in question, or zeros if there is none."""
        return self._table[row, self._cursor.item(row, PLACE)].copy()

    def shown_all(self) -> np.ndarray:
        return self._table[np.arange(len(self.open)), self._cursor[:, PLACE]]

    def take_up(self, other: "Questions") -> None:
        """Give the answers that `other` has had to the same questions."""
        self.actions[:], self._cursor[:], self.open[:] = other.actions, other._cursor, other.open

    @property
    def _state(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self._list, self._cursor, self.actions, self.open


@fixed_types
@lean_kernel
def _pose(
    rows: np.ndarray,
    owner: np.ndarray,
    node: np.ndarray,
    above: np.ndarray,
    forced: np.ndarray,
    features: np.ndarray,
    table: np.ndarray,
    questions: np.ndarray,
    cursor: np.ndarray,
    actions: np.ndarray,
    waits: np.ndarray,
) -> None:
    live = 0
    for at, row in enumerate(rows):
        first = live
        for index in range(actions.shape[1]):
            actions[row, index] = False
        while live < len(owner) and owner[live] == at:
            question = questions[row, live - first]
            question.node, question.above, question.forced = node[live], above[live] - first, forced[live]
            actions[row, node[live]] = forced[live]
            for column in range(features.shape[1]):
                table[row, live - first, column] = features[live, column]
            live += 1
        cursor[row, PLACE], cursor[row, COUNT] = 0, live - first
        waits[row] = _move_on(questions[row], cursor[row], actions[row])


@fixed_types
@lean_kernel
def _answer(
    rows: np.ndarray,
    choices: np.ndarray,
    questions: np.ndarray,
    cursor: np.ndarray,
    actions: np.ndarray,
    waits: np.ndarray,
) -> None:
    for at, row in enumerate(rows):
        actions[row, questions[row, cursor[row, PLACE]].node] = choices[at]
        waits[row] = _move_on(questions[row], cursor[row], actions[row])


@lean_helper
def _move_on(questions: np.ndarray, cursor: np.ndarray, actions: np.ndarray) -> bool:
    for place in range(cursor[PLACE] + 1, cursor[COUNT]):
        if not questions[place].forced and actions[questions[questions[place].above].node]:
            cursor[PLACE] = place
            return True
    cursor[PLACE] = len(questions)
    return False
