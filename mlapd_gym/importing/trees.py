"""A log's tree, and each row's node: from columns that name a hierarchy, or from a table of nodes."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.importing.numbers import read_numbers
from mlapd_gym.importing.spelling import Spelling
from mlapd_gym.importing.tables import Table, read_table
from mlapd_gym.problem import Tree
from mlapd_gym.problem.tree import MAX_NODES, index_of
from mlapd_gym.storage import PathLike

ROOT = "root"


def label(cell: str) -> str:
    """Labels that look the same are the same, however their spaces and accents were typed."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def from_levels(table: Table, depth: int, costs: Sequence[float]) -> tuple[Tree, np.ndarray]:
    """From the table's first `depth` columns. Nodes are ordered by level and then by name."""
    codes: dict[tuple[str, ...], int] = {}
    rows = np.fromiter(
        (codes.setdefault(path, len(codes)) for path in zip(*table.columns[:depth], strict=True)), np.int64
    )
    if len(codes) > MAX_NODES:
        raise InputError(f"{table.path}: the levels make a tree past the limit of {MAX_NODES:,} nodes")
    leaves = [tuple(map(label, path)) for path in codes]
    paths = {leaf[:length] for leaf in leaves for length in range(depth + 1)}
    index = {
        path: at for at, path in enumerate(sorted(paths, key=lambda path: (len(path), "/".join(path), path)))
    }
    ids: dict[str, None] = {}
    for path in index:
        name = "/".join(path) or ROOT
        while name in ids:  # A label may hold a slash, or be called "root".
            name += "'"
        ids[name] = None
    tree = Tree(
        [index[path[:-1]] if path else -1 for path in index], [costs[len(path)] for path in index], ids
    )
    return tree, np.array([index[leaf] for leaf in leaves])[rows]


def read_tree(path: PathLike, spelling: Spelling) -> Tree:
    """From a table of node, parent and cost, in its order. The root's parent is empty."""
    table = read_table(path, ("node", "parent", "cost"), spelling)
    ids, parents = ([label(cell) for cell in column] for column in table.columns[:2])
    costs = read_numbers(table.columns[2], lambda row: table.place(row, 2), spelling.decimal, table.delimiter)
    known = set(ids)
    for row, (name, above) in enumerate(zip(ids, parents, strict=True)):
        if not name:
            raise InputError(f"{table.place(row, 0)} is empty")
        if above and above not in known:
            raise InputError(f"{table.place(row, 1)}: unknown node {above!r}; leave the root's parent empty")
    try:
        return Tree.from_ids(ids, [above or None for above in parents], costs)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def nodes_in(tree: Tree, table: Table) -> np.ndarray:
    """The nodes that the table's first column names."""
    index, cells = index_of([label(name) for name in tree.ids]), table.columns[0]
    nodes = {cell: index.get(label(cell), -1) for cell in dict.fromkeys(cells)}
    for cell in (cell for cell, node in nodes.items() if node < 0):
        raise InputError(f"{table.place(cells.index(cell), 0)}: unknown node {cell!r}")
    return np.array([nodes[cell] for cell in cells])
