"""Requests, and reading the user's into a checked table. Predictions are read in the same way."""

from collections.abc import Iterable, Sequence, Sized
from typing import Any, Literal, NamedTuple

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.problem.frames import frame_columns, ids_to_indices, is_frame
from mlapd_gym.problem.numbers import check_doubles, int_if_integer
from mlapd_gym.problem.times import columns_to_seconds
from mlapd_gym.problem.tree import Tree

# What an error calls a row.
Kind = Literal["request", "prediction"]

# A larger instance is refused before its table is built.
MAX_REQUESTS = 10_000_000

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


def read_table(
    rows: Any, tree: Tree, kind: Kind, zoned: bool | None = None, *, text_is_id: bool = False
) -> tuple[np.ndarray, bool | None]:
    """Check the user's rows, which may be none, and return them as a table in the order given.

    Args:
        rows: In any form that `Instance` takes.
        tree: The tree that they are on.
        kind: What an error calls a row.
        zoned: Whether earlier dates had a time zone, or None if there were none. These must agree.
        text_is_id: Whether a node that is text is an id in a plain tuple too, and not only in a named row.

    Returns:
        The table, and whether these dates or the earlier ones have a time zone.
    """
    is_list = isinstance(rows, Iterable) and not isinstance(rows, str)
    if not is_list and not is_frame(rows):
        raise InputError(f"{kind}s must be a list of (node, arrival, deadline), not {rows!r}")
    if not isinstance(rows, Sized):
        rows = list(rows)
    if len(rows) == 0:
        return np.empty(0, REQUEST_DTYPE), zoned
    if len(rows) > MAX_REQUESTS:
        raise InputError(f"the instance has {len(rows):,} {kind}s, past the limit of {MAX_REQUESTS:,}")

    nodes, arrivals, deadlines = _split_into_columns(rows, tree, kind, text_is_id)
    arrivals, deadlines, zoned = columns_to_seconds(arrivals, deadlines, kind, zoned)
    table = np.empty(len(nodes), REQUEST_DTYPE)
    table["node"] = _check_nodes(nodes, tree, kind)
    table["arrival"] = check_doubles(arrivals, lambda index: f"{kind} {index}: the arrival")
    table["deadline"] = check_doubles(deadlines, lambda index: f"{kind} {index}: the deadline")
    _check_windows(table, kind)
    return table, zoned


def read_predictions(
    predictions: Any, tree: Tree, zoned: bool | None = None, *, text_is_id: bool = False
) -> tuple[np.ndarray | None, bool | None]:
    """Do as `read_table` does, but let None stay None, and sort the table so that its order tells nothing."""
    if predictions is None:
        return None, zoned
    table, zoned = read_table(predictions, tree, "prediction", zoned, text_is_id=text_is_id)
    return sorted_by_arrival(table), zoned


def sorted_by_arrival(table: np.ndarray) -> np.ndarray:
    """Return a copy of a table of requests, sorted by arrival, then by deadline, then by node."""
    arrivals = table["arrival"]

    # The test is strict, because equal arrivals may still need sorting by deadline and by node.
    is_already_sorted = (arrivals[1:] > arrivals[:-1]).all()
    if is_already_sorted:
        return table.copy()

    # `lexsort` sorts by its last key first.
    order = np.lexsort((table["node"], table["deadline"], arrivals))
    return table[order]


def _split_into_columns(rows: Any, tree: Tree, kind: Kind, text_is_id: bool) -> tuple[Any, Any, Any]:
    """Return the nodes, the arrivals and the deadlines, as lists or arrays of values yet to be checked."""
    if is_frame(rows):
        return frame_columns(rows, tree, kind)
    if isinstance(rows, np.ndarray) and _has_request_fields(rows.dtype.names or ()):
        nodes: Any = rows["node"]
        if nodes.dtype.kind in "UO":  # Text, or objects that may be text.
            nodes = ids_to_indices(nodes.tolist(), tree, kind)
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
            node, arrival, deadline = _values_by_position(row, names, kind, index)
        nodes.append(node)
        arrivals.append(arrival)
        deadlines.append(deadline)

    if has_named_rows or text_is_id:
        nodes = ids_to_indices(nodes, tree, kind)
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


def _values_by_position(row: Any, names: Sequence[Any], kind: Kind, index: int) -> tuple[Any, Any, Any]:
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

    message = f"{kind} {index} must be (node, arrival, deadline), not {row!r}"
    if names:
        message += "; give its fields those three names"
    raise InputError(message)


def _check_nodes(nodes: Any, tree: Tree, kind: Kind) -> np.ndarray:
    """Check that each value is the index of a node, and return the values as doubles."""
    values = check_doubles(nodes, lambda index: f"{kind} {index}: the node's index")
    is_unknown = (values < 0) | (values >= len(tree)) | (values != np.floor(values))
    unknown = np.flatnonzero(is_unknown)
    if unknown.size > 0:
        index = unknown[0]
        raise InputError(f"{kind} {index}: unknown node {nodes[index]}; the tree has {len(tree)} nodes")
    return values


def _check_windows(table: np.ndarray, kind: Kind) -> None:
    """Check that no deadline is before its arrival."""
    too_early = np.flatnonzero(table["deadline"] < table["arrival"])
    if too_early.size > 0:
        index = too_early[0]
        request = Request(*table[index].item())
        arrival = int_if_integer(request.arrival)
        deadline = int_if_integer(request.deadline)
        raise InputError(f"{kind} {index}: the deadline {deadline} is before the arrival {arrival}")
