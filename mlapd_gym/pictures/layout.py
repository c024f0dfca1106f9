"""Where a picture puts a tree's nodes."""

from typing import NamedTuple

import numpy as np

from mlapd_gym.problem import Tree

WIDTH, HEIGHT = 800, 520  # Of the tree's part of a frame, in pixels.
LARGEST = 19.0  # A node's radius.
RING = 7.0  # How far a due node's ring reaches past it.


class Layout(NamedTuple):
    position: np.ndarray
    radius: np.ndarray
    outward: np.ndarray | None
    """In a round layout, each node's angle."""


def preorder(tree: Tree) -> list[int]:
    """The nodes, each followed by its subtree."""
    children: list[list[int]] = [[] for _ in range(len(tree))]
    for node in sorted(tree.order[1:].tolist(), reverse=True):
        children[tree.parent[node]].append(node)
    order, stack = [], [tree.root]
    while stack:
        order.append(stack.pop())
        stack += children[order[-1]]
    return order


def arrange(tree: Tree) -> Layout:
    """Root at the top, at the left or in the middle: whichever leaves the nodes most room."""
    leaves = np.setdiff1d(np.arange(len(tree)), tree.parent)
    is_leaf = np.isin(order := np.array(preorder(tree)), leaves)
    first, last = np.empty((2, len(tree)))
    first[order] = last[order] = is_leaf.cumsum() - is_leaf
    for node in tree.order[:0:-1]:
        last[tree.parent[node]] = max(last[tree.parent[node]], last[node])
    across, span = (first + last + 1) / 2 / len(leaves), (last - first + 1) / len(leaves)
    down = (tree.level + 0.5) / tree.depth

    def radii(room_across: np.ndarray, room_down: float) -> np.ndarray:
        return np.clip(np.minimum(0.44 * room_across, 0.38 * room_down), 1.0, LARGEST)

    angle, ring = 2 * np.pi * across, (HEIGHT / 2 - LARGEST - RING) / max(tree.depth - 1, 1)
    circle = (tree.level * ring)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    arc = np.where(tree.level > 0, 2 * np.pi * np.minimum(span, 0.3) * tree.level * ring, np.inf)
    width, height = WIDTH - 2 * RING, HEIGHT - 2 * RING
    layouts = (
        Layout(
            np.column_stack([across * width, (1 - down) * height]) + RING,
            radii(span * width, height / tree.depth),
            None,
        ),
        Layout(
            np.column_stack([down * width, (1 - across) * height]) + RING,
            radii(span * height, width / tree.depth),
            None,
        ),
        Layout(circle + np.array([WIDTH, HEIGHT]) / 2, radii(arc, ring), angle),
    )
    if len(leaves) == 1:
        return layouts[1]
    return max(layouts, key=lambda layout: min(layout.radius.min(), 11))
