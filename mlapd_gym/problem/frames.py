"""Reading requests from a pandas or Polars data frame, without importing either library."""

from collections.abc import Iterable
from typing import Any

from mlapd_gym.errors import InputError, unknown_name
from mlapd_gym.problem.tree import Tree, indices_by_id


def is_frame(value: Any) -> bool:
    """Return whether the value has the attributes that pandas and Polars data frames share."""
    return hasattr(type(value), "columns") and hasattr(value, "__len__") and hasattr(value, "to_numpy")


def frame_columns(frame: Any, tree: Tree, kind: str) -> tuple[list[Any], list[Any], list[Any]]:
    """Return the nodes, the arrivals and the deadlines of a data frame of requests.

    A node that is text is an id, and becomes an index. Every other value is returned as it is, for `Instance`
    to check. `kind` is what an error calls a row.
    """
    for name in ("node", "arrival", "deadline"):
        if name not in list(frame.columns):
            place = "the data frame" if kind == "request" else f"the data frame of {kind}s"
            raise InputError(f"{place}: {unknown_name('column', name, map(str, frame.columns))}")

    nodes = ids_to_indices(frame["node"].to_list(), tree, kind)
    return nodes, frame["arrival"].to_list(), frame["deadline"].to_list()


def ids_to_indices(nodes: Iterable[Any], tree: Tree, kind: str) -> list[Any]:
    """Return the requests' nodes with each id, which is text, replaced by its index."""
    index_of = indices_by_id(tree.ids)
    indices = []
    for row, node in enumerate(nodes):
        if not isinstance(node, str):
            indices.append(node)
        elif node in index_of:
            indices.append(index_of[node])
        else:
            raise InputError(f"{kind} {row}: unknown node {node!r}")
    return indices
