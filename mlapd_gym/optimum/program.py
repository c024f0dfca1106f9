"""The integer program of a problem: which nodes to visit at which instants."""

from typing import NamedTuple

import numpy as np

from mlapd_gym.jit import kernel
from mlapd_gym.optimum.plans import Problem


class Program(NamedTuple):
    """Choose variables of least cost, each only with the one `above` it, and for each request r one of the
    `width[r]` variables from `start[r]`, which stand for the instants of its window."""

    cost: np.ndarray
    above: np.ndarray  # An earlier variable, or -1.
    start: np.ndarray
    width: np.ndarray

    def entries(self) -> np.ndarray:
        """The variables of every request, one request after another."""
        ends = self.width.cumsum()
        return np.arange(ends[-1]) + np.repeat(self.start - ends + self.width, self.width)

    def choices(self, values: np.ndarray) -> np.ndarray:
        """For each request, the place in its window of its greatest value."""
        return _choices(self, values)


def program_size(problem: Problem) -> int:
    """The variables and covering entries that `build` would have to handle."""
    variables = _count(problem, np.argsort(problem.first)).sum()
    return int(variables + (problem.last - problem.first + 1).sum())


def build(problem: Problem) -> Program:
    by_arrival = np.argsort(problem.first, kind="stable")
    count = _count(problem, by_arrival)
    above, start = _link(problem, by_arrival, count.cumsum() - count, count.sum())
    return Program(
        *_merge(Program(problem.cost.repeat(count), above, start, problem.last - problem.first + 1))
    )


@kernel
def _count(problem: Problem, by_arrival: np.ndarray) -> np.ndarray:
    """A node has a variable at each instant in a window of its subtree."""
    covered, count = np.full(len(problem.parent), -1), np.zeros(len(problem.parent), np.int64)
    for request in by_arrival:
        node, first, last = problem.node[request], problem.first[request], problem.last[request]
        while node >= 0 and covered[node] < last:
            count[node] += last - max(covered[node], first - 1)
            covered[node] = last
            node = problem.parent[node]
    return count


@kernel
def _link(
    problem: Problem, by_arrival: np.ndarray, free: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Number the variables by node and then by instant, from each node's first `free` number."""
    above, start = np.full(size, -1), np.empty(len(by_arrival), np.int64)
    covered = np.full(len(problem.parent), -1)
    for request in by_arrival:
        node, first, last = problem.node[request], problem.first[request], problem.last[request]
        below, new_below = -1, 0
        while node >= 0 and (below < 0 or new_below):
            new = max(0, last - max(covered[node], first - 1))
            free[node] += new
            covered[node] = max(covered[node], last)
            at_last = free[node] - 1 - (covered[node] - last)
            if below < 0:
                start[request] = at_last - (last - first)
            for back in range(new_below):
                above[below - back] = at_last - back
            below, new_below, node = at_last, new, problem.parent[node]
    return above, start


@kernel
def _merge(program: Program) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A variable that only one other needs, and no request, is chosen with that other: fold it in."""
    cost, above = program.cost, program.above
    needs = np.zeros(len(cost), np.int64)
    for request, start in enumerate(program.start):
        for variable in range(start, start + program.width[request]):
            needs[variable] = 2
    for parent in above:
        if parent >= 0:
            needs[parent] += 1
    number, size = np.full(len(cost) + 1, -1), 0  # The extra entry maps -1 to itself.
    new_cost, new_above = np.empty_like(cost), np.empty_like(above)
    for variable in range(len(cost)):
        if above[variable] >= 0 and needs[above[variable]] == 1:
            cost[variable] += cost[above[variable]]
            above[variable] = above[above[variable]]
        if needs[variable] > 1:
            number[variable] = size
            new_cost[size], new_above[size] = cost[variable], number[above[variable]]
            size += 1
    new_start = np.empty_like(program.start)
    for request, start in enumerate(program.start):
        new_start[request] = number[start]
    return new_cost[:size], new_above[:size], new_start, program.width


@kernel
def _choices(program: Program, values: np.ndarray) -> np.ndarray:
    choices = np.zeros(len(program.start), np.int64)
    for request, start in enumerate(program.start):
        for place in range(program.width[request]):
            if values[start + place] >= values[start + choices[request]]:
                choices[request] = place
    return choices
