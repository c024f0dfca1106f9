"""Families of instances on which a kind of policy does badly. Each is a short pattern, repeated."""

from dataclasses import dataclass
from typing import NamedTuple

from mlapd_gym.errors import InputError, whole
from mlapd_gym.problem import Instance, Tree
from mlapd_gym.problem.instance import MAX_REQUESTS
from mlapd_gym.problem.tree import MAX_NODES
from mlapd_gym.workloads.parts import Rng


class Beat(NamedTuple):
    """A request of each round. A `far` one falls due after the last round, in order of `window`."""

    node: int
    arrival: int
    window: int
    far: bool = False


@dataclass(frozen=True)
class Pattern:
    """A workload of one instance: the same requests in each of `rounds` rounds, `period` apart."""

    parent: tuple[int, ...]
    cost: tuple[int, ...]
    beats: tuple[Beat, ...]
    period: int
    rounds: int
    name: str = ""

    def __post_init__(self) -> None:
        if whole("rounds", self.rounds, 1, MAX_REQUESTS) * len(self.beats) > MAX_REQUESTS:
            raise InputError(f"{self.rounds:,} rounds pass the limit of {MAX_REQUESTS:,} requests")

    @property
    def max_nodes(self) -> int:
        return len(self.parent)

    def sample(self, seed: int = 0, episode: int = 0, stream: int = 0) -> Instance:
        end, requests = self.rounds * self.period, []
        for turn in range(self.rounds):
            for node, offset, window, far in self.beats:
                arrival = turn * self.period + offset
                requests.append(
                    (node, arrival, end + window * self.rounds + turn if far else arrival + window)
                )
        return Instance(Tree(self.parent, self.cost), requests, self.name)


def against_eagerness(depth: int, rounds: int) -> Pattern:
    """A unit-cost path. Waterfall pays rounds × depth, and OPT rounds + depth − 1."""
    nodes = range(whole("depth", depth, 1, MAX_NODES))
    beats = Beat(0, 0, 1), *(Beat(node, 0, node, far=True) for node in nodes[1:])
    return Pattern(tuple(node - 1 for node in nodes), (1,) * depth, beats, 2, rounds, "against-eagerness")


def against_laziness(leaves: int, root_cost: int = 1000, rounds: int = 1) -> Pattern:
    """A costly root over unit leaves that fall due one by one. Noadd pays for the root each time."""
    nodes = range(1, whole("leaves", leaves, 1, MAX_NODES - 1) + 1)
    beats = tuple(Beat(node, 0, node) for node in nodes)
    return Pattern(
        (-1, *[0] * leaves), (root_cost, *[1] * leaves), beats, leaves + 1, rounds, "against-laziness"
    )


def against_double_on_paths(depth: int, rounds: int) -> Pattern:
    """A path whose nodes in turn double the cost so far and add a trifle. Double stops at each trifle, while
    OPT serves a round at once and leaves the last, dearest node to the end."""
    cost = [1000]
    for node in range(1, whole("depth", depth, 2, 64)):
        cost.append(sum(cost) if node % 2 else 1)
    beats = tuple(Beat(node, 0, node + 1, far=node == depth - 1) for node in range(depth))
    return Pattern(
        tuple(range(-1, depth - 1)), tuple(cost), beats, depth + 1, rounds, "against-double-on-paths"
    )


def against_double(leaves: int, hub_cost: int = 1000, rounds: int = 1) -> Pattern:
    """Three costly hubs, each over `leaves` unit leaves, which fall due hub by hub. Double's budget reaches
    the second hub and stops at the third, while a hub's fall in Waterfall takes all of its own leaves."""
    count = 3 * whole("leaves", leaves, 1, MAX_NODES // 3 - 2)
    parent = -1, 0, 0, 0, *(1 + leaf % 3 for leaf in range(count))
    beats = tuple(Beat(4 + leaf, 0, 1 + leaf) for leaf in range(count))
    return Pattern(parent, (1, *[hub_cost] * 3, *[1] * count), beats, count + 1, rounds, "against-double")


def any_family(rng: Rng) -> Instance:
    """One of the four families, on up to 64 nodes."""

    def draw(low: int, high: int) -> int:
        return low + int(rng.bit_generator.random_raw()) % (high - low + 1)

    match draw(0, 3):
        case 0:
            return against_eagerness(draw(2, 10), draw(10, 50)).sample()
        case 1:
            return against_laziness(draw(8, 63), draw(100, 2000), draw(1, 4)).sample()
        case 2:
            return against_double_on_paths(2 * draw(2, 6), draw(10, 40)).sample()
        case _:
            return against_double(draw(4, 20), draw(100, 2000), draw(1, 4)).sample()
