"""Steps that shrink a problem and keep its optimum.

The words are those of `plans.py`. A request's window holds the instants from `first` to `last`, both
included, and a **plan** gives each request an instant at which to serve it. A parent has a lower index than
its children.

Three reductions are repeated, since each can enable the others:

1. **Drop dominated requests.** A request is dominated by another at or below its node whose window lies
   inside its own. Whatever serves that other request serves this one too.
2. **Keep only the useful instants**. Each of those is the first deadline at or after some arrival.
3. **Lift requests.** A request whose window meets no other in its node's subtree pays for that node alone,
   whenever it is served. So that cost is paid at once, and the request moves to the parent.

`split_into_pieces` then cuts what is left at gaps in time.
"""

from collections.abc import Iterator

import numpy as np

from mlapd_gym.jit import lean_kernel
from mlapd_gym.optimum.plans import BEFORE_START, Problem

MAX_ROUNDS = 12  # A round often enables another, but the gain soon fades.
MIN_PIECE_REQUESTS = 100  # Below this, starting the solver costs more than splitting saves.

PAST_THE_ROOT = -1  # The root's parent. A request that is lifted this far has paid for its whole path.
MINUS_INFINITY = -(2**62)  # Below every instant, even the negative ones of reversed time.


class Reduction:
    """A problem that is being shrunk, with the records that turn its plans into plans for the original."""

    def __init__(self, original: Problem):
        self.problem = original
        """What is left to solve. It may have no requests."""
        self.paid = 0.0
        """What the original's optimum costs beyond that of `problem`."""

        # For each request and each instant of `problem`, the original's.
        self._original_request = np.arange(original.request_count)
        self._original_instant = np.arange(original.last.max() + 1)

        # For each original request, the one that dominated it, or else itself.
        self._dominator = np.arange(original.request_count)
        # For each original request that was lifted past the root, the original instant at which to serve it.
        self._lifted_plan = np.zeros_like(self._original_request)

    def drop_dominated_requests(self) -> None:
        """Drop each request that is served whenever some other one is."""
        dominators = _dominators(self.problem)
        self._dominator[self._original_request] = self._original_request[dominators]
        self._keep_requests(dominators == np.arange(len(dominators)))

    def keep_useful_instants(self) -> None:
        """Number the useful instants from 0, and narrow each window to the useful instants in it."""
        useful = _useful_instants(self.problem)
        first = useful.searchsorted(self.problem.first)
        last = useful.searchsorted(self.problem.last, "right") - 1
        self.problem = self.problem._replace(first=first, last=last)
        self._original_instant = self._original_instant[useful]

    def lift_requests(self) -> bool:
        """Move each request up past the nodes that it cannot share, and return whether any request moved."""
        new_nodes = _lowest_shared_nodes(self.problem)
        moved = bool((new_nodes != self.problem.node).any())
        self.paid += _lifting_cost(self.problem, new_nodes)

        # A request that shares no node costs the same at any instant, so its deadline will do. The entries
        # of the other requests are written too, but `original_plan` does not use them.
        self._lifted_plan[self._original_request] = self._original_instant[self.problem.last]
        self.problem = self.problem._replace(node=new_nodes)
        self._keep_requests(new_nodes != PAST_THE_ROOT)
        return moved

    def original_instants(self, instants: np.ndarray) -> np.ndarray:
        """Return the original problem's numbers for some instants of `problem`."""
        return self._original_instant[instants]

    def original_plan(self, plan: np.ndarray) -> np.ndarray:
        """Return the plan for the original problem that corresponds to a plan for `problem`."""
        instants = self._lifted_plan.copy()
        instants[self._original_request] = self._original_instant[plan]

        # A dropped request is served with its dominator, which a later round may have dropped in turn.
        # Follow all those chains to their ends, doubling the distance each time.
        dominator = self._dominator
        while True:
            further = dominator[dominator]
            if np.array_equal(further, dominator):
                return instants[dominator]
            dominator = further

    def _keep_requests(self, mask: np.ndarray) -> None:
        self.problem = self.problem.with_only(mask)
        self._original_request = self._original_request[mask]


def reduce_problem(problem: Problem) -> Reduction:
    """Repeat the three reductions until a round neither drops nor moves a request, or for `MAX_ROUNDS`."""
    reduction = Reduction(problem)
    for _ in range(MAX_ROUNDS):
        count_before = reduction.problem.request_count
        reduction.drop_dominated_requests()
        reduction.keep_useful_instants()
        moved = reduction.lift_requests()

        count = reduction.problem.request_count
        changed = moved or count < count_before
        if count == 0 or not changed:
            break
    return reduction


def split_into_pieces(problem: Problem) -> Iterator[np.ndarray]:
    """Yield the requests' indices in groups that share no instant, so that each can be solved by itself."""
    # There is a gap before a request if all the windows that opened earlier have closed when it arrives.
    by_arrival = np.argsort(problem.first, kind="stable")
    arrivals = problem.first[by_arrival]
    latest_deadlines = np.maximum.accumulate(problem.last[by_arrival])
    gaps = np.flatnonzero(arrivals[1:] > latest_deadlines[:-1]) + 1

    start = 0
    for gap in gaps.tolist():
        if gap - start >= MIN_PIECE_REQUESTS:
            yield by_arrival[start:gap]
            start = gap
    if start < len(by_arrival):
        yield by_arrival[start:]


def _dominators(problem: Problem) -> np.ndarray:
    """Return, for each request, one that dominates it, or the request itself if there is none."""
    # Sort by deadline, then with later arrivals first, and then with descendants first. Each request then
    # comes after those that dominate it. Of identical requests, the first dominates the rest.
    order = np.lexsort((-problem.node, -problem.first, problem.last))

    dominators = np.arange(problem.request_count)
    latest_arrival = np.full(problem.node_count, BEFORE_START)
    latest_request = np.empty_like(latest_arrival)
    _find_dominators(problem, order, latest_arrival, latest_request, dominators)
    return dominators


@lean_kernel
def _find_dominators(
    problem: Problem,
    order: np.ndarray,
    latest_arrival: np.ndarray,
    latest_request: np.ndarray,
    dominators: np.ndarray,
) -> None:
    """Fill in `dominators`, for the requests that have one.

    Of the requests so far in each node's subtree, `latest_request` tracks the one that arrives last, and
    `latest_arrival` tracks its arrival.
    """
    for request in order:
        node = problem.node[request]
        first = problem.first[request]

        # No request so far has a later deadline. So if one arrives no sooner, its window is inside this one.
        if latest_arrival[node] >= first:
            dominators[request] = latest_request[node]

        while node >= 0 and latest_arrival[node] < first:
            latest_arrival[node] = first
            latest_request[node] = request
            node = problem.parent[node]


def _useful_instants(problem: Problem) -> np.ndarray:
    """Return, in order, each instant that is the first deadline at or after some arrival.

    A service at any other instant can move to one of these, and still serve the same requests.
    """
    deadlines = np.sort(problem.last)
    next_deadlines = deadlines[deadlines.searchsorted(problem.first)]
    is_useful = np.zeros(deadlines[-1] + 1, bool)
    is_useful[next_deadlines] = True
    return is_useful.nonzero()[0]


def _lowest_shared_nodes(problem: Problem) -> np.ndarray:
    """Return, for each request, the lowest node on its path whose subtree has a window that meets its own.

    A request whose window meets no other at all gets `PAST_THE_ROOT`.
    """
    shared_nodes = np.full(problem.request_count, PAST_THE_ROOT)

    # Compare each window with those that open earlier.
    by_arrival = np.argsort(problem.first)
    latest_deadline = np.full(problem.node_count, MINUS_INFINITY)
    _find_overlaps(problem, by_arrival, latest_deadline, shared_nodes)

    # Now compare it with those that open later. Such a window meets it if it opens by this one's deadline,
    # and with time reversed that is just what the kernel tests. The order is not that of the reversed
    # arrivals, and need not be: a window that opens later cannot lie wholly before this one, and so in
    # reversed time not wholly after it.
    # The copy keeps the order contiguous, or Numba would compile the kernel a second time.
    reversed_problem = problem._replace(first=-problem.last, last=-problem.first)
    latest_deadline.fill(MINUS_INFINITY)
    _find_overlaps(reversed_problem, by_arrival[::-1].copy(), latest_deadline, shared_nodes)
    return shared_nodes


@lean_kernel
def _find_overlaps(
    problem: Problem, order: np.ndarray, latest_deadline: np.ndarray, shared_nodes: np.ndarray
) -> None:
    """Move each request's shared node down to the lowest where it meets a window that is earlier in `order`.

    No window may lie wholly after one that follows it in `order`. An earlier window then meets this one
    exactly if its deadline is at or after this one's arrival. `latest_deadline` tracks the latest deadline so
    far in each node's subtree.
    """
    for request in order:
        first = problem.first[request]
        last = problem.last[request]
        node = problem.node[request]
        while node >= 0:
            # Of two nodes on one path, the lower one has the greater index.
            if latest_deadline[node] >= first and node > shared_nodes[request]:
                shared_nodes[request] = node

            # If this node's deadline needs no update, neither do those of its ancestors. It has also passed
            # the test above, since `last` is at least `first`, so no ancestor is the lowest shared node.
            if latest_deadline[node] >= last:
                break
            latest_deadline[node] = last
            node = problem.parent[node]


@lean_kernel
def _lifting_cost(problem: Problem, new_nodes: np.ndarray) -> float:
    """Return the cost of the nodes that the requests leave behind on their way up to `new_nodes`."""
    total = 0.0
    for request in range(len(new_nodes)):
        node = problem.node[request]
        while node != new_nodes[request]:
            total += problem.cost[node]
            node = problem.parent[node]
    return total
