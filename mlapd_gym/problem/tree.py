"""A rooted tree with a cost on each node.

A tree is a few arrays with one entry for each node. A node is known by its index in those arrays, or by its
id, which is its name.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mlapd_gym.errors import InputError, missing_extra
from mlapd_gym.problem.numbers import check_doubles

# A larger tree is refused before any of its arrays are built.
MAX_NODES = 100_000

# This is far enough below the largest double that no schedule's cost can overflow.
MAX_COST = 1e200

# The root's entry in `Tree.parent`.
NO_PARENT = -1


class Frozen:
    """A base class for immutable objects. Their attributes are set once, and their arrays are read-only."""

    def _freeze(self, **attributes: Any) -> None:
        """Set the attributes. A subclass calls this at the end of its `__init__`."""
        for name, value in attributes.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            self.__dict__[name] = value

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays can come out of a pickle or a deep copy writeable.
        self._freeze(**state)


class Tree(Frozen):
    """An immutable rooted tree with a cost on each node. Nodes may come in any order, and keep their indices.

    Args:
        parent: For each node, the index of its parent. The root has -1 or None.
        cost: Each node's cost, which must be finite and at least 0.
        ids: Each node's name. By default this is its index, as text.

    Raises:
        InputError: The parents do not form a tree, a cost is out of range, or two ids are the same.
    """

    parent: np.ndarray
    """For each node, the index of its parent. The root has -1."""
    cost: np.ndarray
    """Each node's cost."""
    ids: tuple[str, ...]
    """The nodes' names, which files and pictures use."""
    order: np.ndarray
    """The nodes' indices, ordered so that each node comes after its parent."""
    level: np.ndarray
    """For each node, the number of edges between it and the root. The root's level is 0."""

    def __init__(self, parent: Iterable[int | None], cost: Iterable[float], ids: Iterable[str] | None = None):
        parents = [NO_PARENT if node is None else node for node in _in_node_order("parent", parent)]
        costs = _in_node_order("cost", cost)
        raw_ids = range(len(parents)) if ids is None else _as_list("ids", ids)
        names = tuple(map(str, raw_ids))

        if len(costs) != len(parents):
            raise InputError(f"the tree has {len(parents)} parents but {len(costs)} costs")
        if len(names) != len(parents):
            raise InputError(f"the tree has {len(parents)} parents but {len(names)} ids")
        indices_by_id(names)  # This raises if two ids are the same.
        checked_costs = _check_costs(costs, names)
        _check_parents(parents, names)
        root = _find_root(parents, names)
        order, level = _order_and_levels(parents, root, names)

        self._freeze(
            parent=np.array(parents, np.int64), cost=checked_costs, ids=names, order=order, level=level
        )

    @classmethod
    def from_ids(cls, ids: Sequence[str], parents: Sequence[str | None], cost: Iterable[float]) -> "Tree":
        """Return a tree whose parents are given by id, and not by index.

        Args:
            ids: Each node's name.
            parents: For each node, the name of its parent. The root has None.
            cost: Each node's cost.
        """
        node_ids = _as_list("ids", ids)
        parent_ids = _in_node_order("parents", parents)
        if len(parent_ids) != len(node_ids):
            raise InputError(f"the tree has {len(parent_ids)} parents but {len(node_ids)} ids")

        index_of = indices_by_id(node_ids)
        parent_indices = []
        for node_id, parent_id in zip(node_ids, parent_ids, strict=True):
            if parent_id is None:
                parent_indices.append(NO_PARENT)
            elif parent_id in index_of:
                parent_indices.append(index_of[parent_id])
            else:
                raise InputError(f"node {node_id!r}: its parent {parent_id!r} is an unknown node")
        return cls(parent_indices, cost, node_ids)

    @classmethod
    def from_networkx(cls, graph: Any, root: Any = None, cost: str = "cost") -> "Tree":
        """Return the tree of a NetworkX graph. This needs the `networkx` extra.

        Args:
            graph: A graph that forms a tree. Without `root`, it must be directed from parent to child.
                With `root`, it may be undirected, or have edges that point either way.
            root: The root. The edges are then followed away from it, whatever their direction.
            cost: The name of the attribute that holds each node's cost.
        """
        parent_of = _parents_in_graph(graph, root)

        ids = []
        parent_ids = []
        costs = []
        for node, attributes in graph.nodes(data=True):
            if cost not in attributes:
                raise InputError(f"node {node!r} has no attribute {cost!r}")
            ids.append(str(node))
            parent_ids.append(str(parent_of[node]) if node in parent_of else None)
            costs.append(attributes[cost])
        return cls.from_ids(ids, parent_ids, costs)

    def to_networkx(self) -> Any:
        """Return a `DiGraph` over the ids, with edges from parent to child and a `cost` on each node."""
        graph = _import_networkx().DiGraph()
        for node_id, cost in zip(self.ids, self.cost.tolist(), strict=True):
            graph.add_node(node_id, cost=cost)

        # The root comes first in `order`, and every other node has an edge from its parent.
        for node in self.order[1:]:
            graph.add_edge(self.ids[self.parent[node]], self.ids[node])
        return graph

    @property
    def root(self) -> int:
        """The root's index."""
        return int(self.order[0])

    @property
    def depth(self) -> int:
        """The depth D, which is the number of nodes on the longest path from the root.

        The depth counts nodes, while `level` counts edges. So a root alone has level 0 and depth 1.
        """
        return int(self.level.max()) + 1

    def __len__(self) -> int:
        return len(self.parent)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        return f"<Tree of {len(self)} nodes, depth {self.depth}>"

    def _key(self) -> tuple[bytes, bytes, tuple[str, ...]]:
        """Return everything that two equal trees share, in a form that can be hashed."""
        return self.parent.tobytes(), self.cost.tobytes(), self.ids


def indices_by_id(ids: Sequence[str]) -> dict[str, int]:
    """Return a mapping from each node's id to its index.

    Raises:
        InputError: Two nodes have the same id.
    """
    index_of: dict[str, int] = {}
    for index, node_id in enumerate(ids):
        if node_id in index_of:
            raise InputError(f"two nodes have the id {node_id!r}")
        index_of[node_id] = index
    return index_of


def _as_list(argument: str, values: Iterable[Any]) -> list[Any]:
    """Return an argument that has one entry for each node as a list. `argument` is its name, for errors."""
    if not isinstance(values, Iterable):
        raise InputError(f"{argument} must be a list with one entry for each node, not {values!r}")

    entries = values.tolist() if isinstance(values, np.ndarray) else list(values)
    if len(entries) > MAX_NODES:
        raise InputError(f"the tree has {len(entries):,} nodes, past the limit of {MAX_NODES:,}")
    return entries


def _in_node_order(argument: str, values: Iterable[Any]) -> list[Any]:
    """Return the parents or the costs as a list."""
    # A dict would give its keys, and a set would give its values in an order of its own.
    is_unordered = isinstance(values, set | frozenset) and len(values) > 1
    if isinstance(values, Mapping) or is_unordered:
        kind = type(values).__name__
        raise InputError(f"{argument} must be a list of values in the order of the nodes, not a {kind}")
    return _as_list(argument, values)


def _check_costs(costs: list[Any], ids: tuple[str, ...]) -> np.ndarray:
    """Check that each cost is a number from 0 to `MAX_COST`, and return the costs as an array."""
    values = check_doubles(costs, lambda node: f"node {ids[node]!r}: the cost")
    out_of_range = np.flatnonzero((values < 0) | (values > MAX_COST))
    if out_of_range.size > 0:
        node = out_of_range[0]
        cause = "is negative" if values[node] < 0 else f"is past the limit of {MAX_COST:g}"
        raise InputError(f"node {ids[node]!r}: the cost {values[node]:g} {cause}")
    return values


def _check_parents(parents: list[int], ids: tuple[str, ...]) -> None:
    """Check that each parent is the index of a node, or `NO_PARENT`."""
    # Sampling an instance builds several trees, so the usual case is settled without a loop in Python.
    are_plain_integers = set(map(type, parents)) == {int}
    if are_plain_integers and min(parents) >= NO_PARENT and max(parents) < len(parents):
        return

    for node, parent in enumerate(parents):
        is_integer = isinstance(parent, int | np.integer) and not isinstance(parent, bool)
        if not is_integer or not NO_PARENT <= parent < len(parents):
            raise InputError(f"node {ids[node]!r}: its parent {parent!r} is an unknown node")


def _find_root(parents: list[int], ids: tuple[str, ...]) -> int:
    """Check that exactly one node has no parent, and return its index."""
    if not parents:
        raise InputError("the tree has no root: it is empty")

    roots = [node for node, parent in enumerate(parents) if parent == NO_PARENT]
    if not roots:
        raise InputError("the tree has no root: its parents form a cycle")
    if len(roots) > 1:
        raise InputError(f"the tree has more than one root: {ids[roots[0]]!r} and {ids[roots[1]]!r}")
    return roots[0]


def _order_and_levels(parents: list[int], root: int, ids: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Check that the parents form no cycle, and return `Tree.order` and `Tree.level`.

    If every node already comes after its parent, the order is 0, 1, 2, and so on.
    """
    # Until a node's level is known, its entry is one of these two marks.
    not_reached = -1
    on_this_climb = -2

    order = [root]
    level = [not_reached] * len(parents)
    level[root] = 0

    for start in range(len(parents)):
        # Climb to the nearest node whose level is known. A climb that meets itself has gone round a cycle.
        climbed = []
        node = start
        while level[node] == not_reached:
            level[node] = on_this_climb
            climbed.append(node)
            node = parents[node]
        if level[node] == on_this_climb:
            raise InputError(f"node {ids[node]!r} is on a cycle")

        # Come back down, so that each node is placed after its parent.
        for node in reversed(climbed):
            level[node] = level[parents[node]] + 1
            order.append(node)

    return np.array(order, np.int64), np.array(level, np.int64)


def _parents_in_graph(graph: Any, root: Any) -> dict[Any, Any]:
    """Return the parent of each node of a NetworkX graph that has one. See `Tree.from_networkx`."""
    networkx = _import_networkx()

    # Given a root, follow the edges away from it.
    if root is not None:
        if root not in graph:
            raise InputError(f"the root {root!r} is an unknown node")
        if not networkx.is_tree(graph):
            raise InputError("the graph is no tree: it has a cycle, or is not connected")
        edges = networkx.bfs_edges(graph.to_undirected(as_view=True), root)
        return {child: parent for parent, child in edges}

    # Otherwise the direction of each edge says which end is the parent.
    if not graph.is_directed():
        raise InputError("an undirected graph needs root=")
    for node, parent_count in graph.in_degree:
        if parent_count > 1:
            raise InputError(f"node {node!r} has {parent_count} parents; pass root= if edges point up")
    return {child: parent for parent, child in graph.edges()}


def _import_networkx() -> Any:
    """Return the `networkx` module, or raise an error that says how to install it."""
    try:
        import networkx
    except ImportError:
        raise missing_extra("converting a tree", "networkx") from None
    return networkx
