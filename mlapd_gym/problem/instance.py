"""An instance: a tree, together with the requests that arrive on it."""

import hashlib
from collections.abc import Iterable, Sequence, Sized
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.problem.frames import frame_columns, ids_to_indices, is_frame
from mlapd_gym.problem.numbers import check_doubles, format_time, int_if_integer
from mlapd_gym.problem.times import columns_to_seconds
from mlapd_gym.problem.tree import Frozen, Tree
from mlapd_gym.text import SHOWN_ROWS, html_list

# A larger instance is refused before its table is built.
MAX_REQUESTS = 10_000_000

# Count the nodes on the path from the root to each request, and add up the counts: this limits the sum. A
# schedule that serves each request alone lists that many nodes, and it has to fit in memory.
MAX_PATH_NODES = 10**9

# One row of a table of requests. The byte order is fixed, because the digest is computed from the bytes.
REQUEST_DTYPE = np.dtype([("node", "<i8"), ("arrival", "<f8"), ("deadline", "<f8")], align=True)


class Request(NamedTuple):
    """A demand at one node.

    A service is a subtree that holds the root, sent at one instant. It serves this request if it holds
    `node`, and is sent at a time from `arrival` to `deadline`, both included.
    """

    node: int
    arrival: float
    deadline: float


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

        nodes, arrivals, deadlines = _split_into_columns(requests, tree)
        arrivals, deadlines, zoned = columns_to_seconds(arrivals, deadlines)
        table = np.empty(len(nodes), REQUEST_DTYPE)
        table["node"] = _check_nodes(nodes, tree)
        table["arrival"] = check_doubles(arrivals, lambda index: f"request {index}: the arrival")
        table["deadline"] = check_doubles(deadlines, lambda index: f"request {index}: the deadline")
        _check_windows(table)
        _check_path_lengths(table, tree)

        self._freeze(tree=tree, table=table, name=str(name), zoned=zoned)

        if predictions is not None:
            rows = predictions if isinstance(predictions, Sized) else list(predictions)
            prediction_table = np.empty(0, REQUEST_DTYPE)
            if len(rows) > 0:
                prediction_table = Instance(tree, rows).by_arrival()
            self._freeze(prediction_table=prediction_table)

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
        """Return the instance with the same tree, requests and name, and these predictions."""
        other = Instance(self.tree, self.table, self.name, predictions)
        other._freeze(zoned=self.zoned)
        return other

    def without_predictions(self) -> "Instance":
        """Return the instance with the same tree, requests and name, and no predictions."""
        if self.prediction_table is None:
            return self
        plain = Instance(self.tree, self.table, self.name)
        plain._freeze(zoned=self.zoned)
        return plain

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
        table = self.table
        arrivals = table["arrival"]

        # The test is strict, because equal arrivals may still need sorting by deadline and by node.
        is_already_sorted = (arrivals[1:] > arrivals[:-1]).all()
        if is_already_sorted:
            return table.copy()

        # `lexsort` sorts by its last key first.
        order = np.lexsort((table["node"], table["deadline"], arrivals))
        return table[order]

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
        return f"{title}: {len(self.tree)} nodes, {len(self.table)} requests"


def _split_into_columns(requests: Iterable[Any], tree: Tree) -> tuple[Any, Any, Any]:
    """Return the nodes, the arrivals and the deadlines, as lists or arrays of values yet to be checked."""
    if not isinstance(requests, Iterable) and not is_frame(requests):
        raise InputError(f"requests must be a list of (node, arrival, deadline), not {requests!r}")

    rows: Any = requests if isinstance(requests, Sized) else list(requests)
    if len(rows) == 0:
        raise InputError("the instance has no requests")
    if len(rows) > MAX_REQUESTS:
        raise InputError(f"the instance has {len(rows):,} requests, past the limit of {MAX_REQUESTS:,}")

    if is_frame(rows):
        return frame_columns(rows, tree)
    if isinstance(rows, np.ndarray) and _has_request_fields(rows.dtype.names or ()):
        nodes: Any = rows["node"]
        if nodes.dtype.kind in "UO":  # Text, or objects that may be text.
            nodes = ids_to_indices(nodes.tolist(), tree)
        return nodes, rows["arrival"], rows["deadline"]

    has_named_rows = False
    nodes = []
    arrivals = []
    deadlines = []
    for index, row in enumerate(rows):
        names = _field_names(row)
        if names and _has_request_fields(names):
            has_named_rows = True
            node, arrival, deadline = _values_by_name(row)
        else:
            node, arrival, deadline = _values_by_position(row, names, index)
        nodes.append(node)
        arrivals.append(arrival)
        deadlines.append(deadline)

    if has_named_rows:
        nodes = ids_to_indices(nodes, tree)
    return nodes, arrivals, deadlines


def _field_names(row: Any) -> Sequence[Any]:
    """Return what a row calls its values, or nothing if it is as plain as a tuple."""
    if type(row) in (tuple, list, Request):  # The usual rows, which are in the right order.
        return ()
    if isinstance(row, np.void):  # A row of a structured array.
        return row.dtype.names or ()
    if hasattr(row, "keys"):  # A dict, or a row from pandas or a database.
        return list(row.keys())
    return getattr(row, "_fields", ())  # A named tuple has these.


def _has_request_fields(names: Sequence[Any]) -> bool:
    """Return whether "node", "arrival" and "deadline" are all among the names."""
    return all(field in names for field in Request._fields)


def _values_by_name(row: Any) -> tuple[Any, Any, Any]:
    """Return the node, the arrival and the deadline of a row that has those three names."""
    if hasattr(row, "_fields"):
        return row.node, row.arrival, row.deadline
    return row["node"], row["arrival"], row["deadline"]


def _values_by_position(row: Any, names: Sequence[Any], index: int) -> tuple[Any, Any, Any]:
    """Return a row's three values in order. `names` are its own names for them, if it has any."""
    # With names such as (node, due, arrival), the order is known to be wrong.
    has_misplaced_name = False
    for position, name in enumerate(names):
        if name in Request._fields and Request._fields.index(name) != position:
            has_misplaced_name = True

    try:
        if len(row) == 3 and not has_misplaced_name:
            return row[0], row[1], row[2]
    except (TypeError, LookupError):
        pass  # It is a single value, a set, or a dict with other keys.

    message = f"request {index} must be (node, arrival, deadline), not {row!r}"
    if names:
        message += "; give its fields those three names"
    raise InputError(message)


def _check_nodes(nodes: Any, tree: Tree) -> np.ndarray:
    """Check that each value is the index of a node, and return the values as doubles."""
    values = check_doubles(nodes, lambda index: f"request {index}: the node's index")
    is_unknown = (values < 0) | (values >= len(tree)) | (values != np.floor(values))
    unknown = np.flatnonzero(is_unknown)
    if unknown.size > 0:
        index = unknown[0]
        raise InputError(f"request {index}: unknown node {nodes[index]}; the tree has {len(tree)} nodes")
    return values


def _check_windows(table: np.ndarray) -> None:
    """Check that no deadline is before its arrival."""
    too_early = np.flatnonzero(table["deadline"] < table["arrival"])
    if too_early.size > 0:
        index = too_early[0]
        request = Request(*table[index].item())
        arrival = int_if_integer(request.arrival)
        deadline = int_if_integer(request.deadline)
        raise InputError(f"request {index}: the deadline {deadline} is before the arrival {arrival}")


def _check_path_lengths(table: np.ndarray, tree: Tree) -> None:
    """Check that the paths from the root to the requests hold at most `MAX_PATH_NODES` nodes in all."""
    # A level counts the edges of a path, which has one node more than it has edges.
    edge_count = int(tree.level[table["node"]].sum())
    node_count = edge_count + len(table)
    if node_count > MAX_PATH_NODES:
        raise InputError(
            f"the requests' paths hold {node_count:,} nodes, past the limit of {MAX_PATH_NODES:,}"
        )
