"""An instance: a tree, together with the requests that arrive on it."""

import hashlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.problem.numbers import format_time

# These three are re-exported, so that old pickles and imports still find them in this module.
from mlapd_gym.problem.requests import MAX_REQUESTS as MAX_REQUESTS
from mlapd_gym.problem.requests import REQUEST_DTYPE as REQUEST_DTYPE
from mlapd_gym.problem.requests import Request as Request
from mlapd_gym.problem.requests import read_predictions, read_table, sorted_by_arrival
from mlapd_gym.problem.tree import Frozen, Tree
from mlapd_gym.text import SHOWN_ROWS, html_list

# The limit on the total number of nodes in the paths from the root to each request. A schedule that serves
# each request alone lists that many nodes, and it has to fit in memory.
MAX_PATH_NODES = 10**9


class Instance(Frozen):
    """An immutable tree, together with all the requests that arrive on it.

    Two instances are equal if they have the same `digest`, and their nodes also have the same ids.

    Args:
        tree: The tree.
        requests: `(node index, arrival, deadline)` rows in any order, or a data frame with those columns.
            Rows that name these fields, such as dicts or the rows of a structured array, are read by name.
            In those and in a frame, a node that is text is an id.
            Times are numbers, or dates, which become seconds since 1970.
        name: What files and tables of results call the instance.
        predictions: Requests that a policy is told of at the start, and that may or may not come true. They
            take the same forms as `requests`, and change neither the rules nor the optimum. An empty list
            predicts that nothing will arrive.

    Raises:
        InputError: There is no request, a request or a prediction has an unknown node or a deadline before
            its arrival, or only some of the dates have a time zone.
    """

    tree: Tree
    table: np.ndarray
    """The requests in the order given, as a structured array with the fields of `Request`."""
    name: str
    zoned: bool | None = None
    """Whether the times were given as dates with a time zone or without, or None if as numbers."""
    prediction_table: np.ndarray | None = None
    """The predictions in the order of `by_arrival`, as a table like `table`, or None if there are none."""

    def __init__(
        self, tree: Tree, requests: Iterable[Any], name: str = "", predictions: Iterable[Any] | None = None
    ):
        if not isinstance(tree, Tree):
            raise InputError(f"an instance needs a Tree, not {type(tree).__name__}")

        table, zoned = read_table(requests, tree, "request")
        if len(table) == 0:
            raise InputError("the instance has no requests")
        _check_path_lengths(table, tree)

        prediction_table, zoned = read_predictions(predictions, tree, zoned)
        self._freeze(tree=tree, table=table, name=str(name), zoned=zoned, prediction_table=prediction_table)

    @cached_property
    def requests(self) -> tuple[Request, ...]:
        """The requests, in the order given."""
        return tuple(map(Request._make, self.table.tolist()))

    @cached_property
    def predictions(self) -> tuple[Request, ...] | None:
        """The predicted requests in order of arrival, or None if the instance has no predictions."""
        if self.prediction_table is None:
            return None
        return tuple(map(Request._make, self.prediction_table.tolist()))

    def with_predictions(self, predictions: Iterable[Any] | None) -> "Instance":
        """Return the instance with the same tree, requests and name, and these predictions in place of any.

        Raises:
            InputError: A prediction is wrong, as for the constructor.
        """
        prediction_table, zoned = read_predictions(predictions, self.tree, self.zoned)

        # The rest has been checked and cannot change, so the two instances share it.
        other = Instance.__new__(Instance)
        other._freeze(
            tree=self.tree, table=self.table, name=self.name, zoned=zoned, prediction_table=prediction_table
        )
        return other

    def without_predictions(self) -> "Instance":
        """Return the instance with the same tree, requests and name, and no predictions."""
        if self.prediction_table is None:
            return self
        return self.with_predictions(None)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 hash of the parents, the costs, the requests and any predictions.

        It does not depend on the instance's name, the nodes' ids, or the order of the requests, since none
        of them changes the problem. So instances that differ only in their ids are unequal, but share it.
        """
        sizes = np.array([len(self.tree), len(self.table)], "<i8")
        sha256 = hashlib.sha256()
        sha256.update(sizes.tobytes())
        sha256.update(self.tree.parent.astype("<i8").tobytes())
        sha256.update(self.tree.cost.astype("<f8").tobytes())
        sha256.update(self.by_arrival().tobytes())
        if self.prediction_table is not None:
            sha256.update(b"predictions")  # This sets an empty list apart from no list.
            sha256.update(self.prediction_table.tobytes())
        return sha256.hexdigest()

    def by_arrival(self) -> np.ndarray:
        """Return a copy of `table`, sorted by arrival, then by deadline, then by node."""
        return sorted_by_arrival(self.table)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.tree == other.tree and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{self._caption()}>"

    def _repr_html_(self) -> str:
        rows = []
        for node, arrival, deadline in self.table[:SHOWN_ROWS].tolist():
            rows.append((self.tree.ids[node], format_time(arrival), format_time(deadline)))
        return html_list(self._caption(), Request._fields, rows, len(self.table))

    def _caption(self) -> str:
        title = f"Instance {self.name!r}" if self.name else "Instance"
        caption = f"{title}: {len(self.tree)} nodes, {len(self.table)} requests"
        if self.prediction_table is not None:
            caption += f", {len(self.prediction_table)} predictions"
        return caption


def _check_path_lengths(table: np.ndarray, tree: Tree) -> None:
    """Check that the paths from the root to the requests hold at most `MAX_PATH_NODES` nodes in all."""
    # A level counts the edges of a path, which has one node more than it has edges.
    edge_count = int(tree.level[table["node"]].sum())
    node_count = edge_count + len(table)
    if node_count > MAX_PATH_NODES:
        raise InputError(
            f"the requests' paths hold {node_count:,} nodes, past the limit of {MAX_PATH_NODES:,}"
        )
