"""The dynamics, as kernels over rows of independent episodes. The single env is a batch of one row.

The observation is part of the state, in `planes` and `scalars`, and each event rewrites only what it changes.
A list grows by writing an entry and adding a truth value to its length, since a branch would be mispredicted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlapd_gym.jit import fixed_types, lean_helper, lean_kernel

PLANES = ("parent", "real", "active", "slack", "rank", "due", "arrivals", "services", "window", "quiet")
PARENT, REAL, ACTIVE, SLACK, RANK, DUE, ARRIVALS, SERVICES, WINDOW, QUIET = range(len(PLANES))
SCALARS = ("elapsed", "mean_window", "cost_unit")
ELAPSED, MEAN_WINDOW, COST_UNIT = range(len(SCALARS))

unsigned = np.uint64  # An unsigned index needs no check for counting from the end.

HALF_COUNT = 8.0  # The count that is shown as one half.
SHOWN_COUNTS = np.arange(256) / (np.arange(256) + HALF_COUNT)  # Looking up is faster than dividing.
EXPONENTS = 2048.0  # An exponent of two is shown divided by this.
SHORTEST, LONGEST = 1e-290, 1e290  # Shown durations are kept between these, so that no ratio is NaN.
VAST = 1e30  # Single precision holds this ratio of two durations, and its inverse, with digits to spare.

NODE = np.dtype(
    [("active", "i4"), ("arrivals", "i4"), ("services", "i4"), ("deadline", "f8"), ("windows", "f8")],
    align=True,
)
CLOCK = np.dtype(
    [
        ("now", "f8"),
        ("arrived", "i8"),  # Requests that have arrived.
        ("waiting", "i8"),  # Nodes in the queue. With none, the episode is over.
        ("windows", "f8"),  # The sum of the arrived requests' windows.
        ("spent", "f8"),
        ("spent_error", "f8"),  # What rounding has dropped from `spent`.
    ],
    align=True,
)


class State(NamedTuple):
    """Each array has one row for each episode. The first four hold the instance."""

    parent: np.ndarray
    cost: np.ndarray
    requests: np.ndarray  # In order of arrival.
    size: np.ndarray  # The numbers of nodes and of requests.
    clock: np.ndarray
    nodes: np.ndarray
    queue: np.ndarray  # The nodes with an active request, by earliest deadline. A last row is scratch.
    last_arrival: np.ndarray
    node_window: np.ndarray
    planes: np.ndarray
    scalars: np.ndarray
    shown_cost: np.ndarray


@lean_helper
def squash(value: Any, half: Any) -> Any:
    return value / (value + half)


@lean_helper
def shown_count(count: int) -> float:
    return SHOWN_COUNTS[unsigned(count)] if count < len(SHOWN_COUNTS) else squash(count, HALF_COUNT)


@lean_helper
def index_unit(slots: int) -> float:
    """One over the first power of two that is at least `slots`."""
    power = 1
    while power < slots:
        power *= 2
    return 1 / power


@lean_helper
def admit(state: State, row: int, index: Any, arrival: float, deadline: float, window: float) -> None:
    node = state.nodes[row, index]
    active, arrivals, windows = node.active + 1, node.arrivals + 1, node.windows + window
    node.active, node.arrivals, node.windows = active, arrivals, windows
    node.deadline = min(node.deadline, deadline)
    state.last_arrival[row, index] = arrival
    state.node_window[row, index] = windows / arrivals
    state.planes[row, ACTIVE, index] = shown_count(active)
    state.planes[row, ARRIVALS, index] = shown_count(arrivals)


@lean_helper
def sort_queue(state: State, row: int) -> None:
    """By insertion, since only the last arrivals are out of place."""
    queue, nodes = state.queue[row], state.nodes[row]
    for place in range(1, state.clock[row].waiting):
        index = queue[unsigned(place)]
        deadline = nodes[index].deadline
        while place > 0 and nodes[queue[unsigned(place - 1)]].deadline > deadline:
            queue[unsigned(place)] = queue[unsigned(place - 1)]
            place -= 1
        queue[unsigned(place)] = index


@lean_helper
def show(state: State, row: int) -> None:
    """Bring up to date the parts of the observation that move with the clock."""
    clock, planes, scalars = state.clock[row], state.planes[row], state.scalars[row, :, 0]
    now, mean = clock.now, clock.windows / max(clock.arrived, 1)
    elapsed = min(now - state.requests[row, 0].arrival, LONGEST)
    mean = max(min(mean, elapsed * VAST) if elapsed else mean, SHORTEST)
    unit, rank, previous = index_unit(planes.shape[1]), 0, now
    for place in range(clock.waiting):
        index = state.queue[row, place]
        deadline = state.nodes[row, index].deadline
        rank, previous = place if deadline > previous else rank, deadline
        planes[SLACK, index] = squash(min(deadline - now, LONGEST), mean)
        planes[RANK, index] = rank * unit
        planes[DUE, index] = deadline == now
    per_mean, one = 1 / mean, np.float32(1)  # In single precision, a processor divides many at once.
    for index in range(planes.shape[1]):
        planes[WINDOW, index] = squash(np.float32(min(state.node_window[row, index] * per_mean, VAST)), one)
    for index in range(planes.shape[1]):
        quiet = (now - state.last_arrival[row, index]) * per_mean
        planes[QUIET, index] = squash(np.float32(min(quiet, VAST)), one)
    scalars[ELAPSED] = squash(elapsed, mean)
    scalars[MEAN_WINDOW] = math.log2(mean) / EXPONENTS


@lean_helper
def advance(state: State, row: int) -> None:
    """Let requests arrive up to the next due event. If more are added, it can be called again."""
    clock, queue, nodes = state.clock[row], state.queue[row], state.nodes[row]
    due = nodes[queue[0]].deadline if clock.waiting else np.inf
    waiting, arrived, windows = clock.waiting, clock.arrived, clock.windows
    for request in state.requests[row, arrived : state.size[row, 1]]:
        index, arrival, deadline = unsigned(request.node), request.arrival, request.deadline
        if arrival > due:
            break
        window = min(deadline - arrival, LONGEST)
        queue[unsigned(waiting)] = index
        waiting += nodes[index].active == 0
        admit(state, row, index, arrival, deadline, window)
        due, arrived, windows = min(due, deadline), arrived + 1, windows + window
    clock.waiting, clock.arrived, clock.windows = waiting, arrived, windows
    if clock.waiting:
        clock.now = due


@lean_helper
def clear(state: State, row: int, index: int) -> None:
    node, planes = state.nodes[row, index], state.planes[row]
    node.active, node.deadline = 0, np.inf
    planes[ACTIVE, index] = planes[DUE, index] = 0
    planes[SLACK, index] = planes[RANK, index] = 1


@lean_helper
def serve(state: State, row: int, action: np.ndarray, service: np.ndarray) -> float:
    """Send the paths to the due nodes and to the selected active ones. Marks `service`; returns its cost."""
    clock, queue, nodes, sent = state.clock[row], state.queue[row], state.nodes[row], state.queue[-1]
    count = 0
    for place in range(clock.waiting):
        index = sent[unsigned(count)] = queue[place]
        service[index] = action[index] | (nodes[index].deadline == clock.now)
        count += service[index]
    paid, spent, error, place = 0.0, clock.spent, clock.spent_error, 0
    while place < count:
        index = sent[unsigned(place)]
        clear(state, row, index)
        nodes[index].services += 1
        state.planes[row, SERVICES, index] = shown_count(nodes[index].services)
        cost = state.cost[row, index]
        error += min(spent, cost) - ((spent + cost) - max(spent, cost))
        paid, spent = paid + cost, spent + cost
        above = unsigned(state.parent[row, index] if state.parent[row, index] >= 0 else np.int64(index))
        sent[unsigned(count)] = above
        count += not service[above]
        service[above] = True
        place += 1
    kept = 0
    for place in range(clock.waiting):
        index = queue[unsigned(kept)] = queue[place]
        kept += not service[index]
    clock.waiting, clock.spent, clock.spent_error = kept, spent, error
    return paid


@fixed_types
@lean_kernel
def start(state: State, rows: np.ndarray) -> None:
    """Clear the episodes whose instances stand in `rows`. A step that is not `serving` then begins them."""
    unit = index_unit(state.parent.shape[1])
    for row in rows:
        clock, planes, size = state.clock[row], state.planes[row], state.size[row, 0]
        clock.arrived = clock.waiting = 0
        clock.now = clock.windows = clock.spent = clock.spent_error = 0.0
        dearest = SHORTEST
        for index in range(size):
            dearest = max(dearest, state.cost[row, index])
        exponent = math.frexp(dearest)[1]
        state.scalars[row, COST_UNIT, 0], cost_unit = exponent / EXPONENTS, math.ldexp(1.0, -exponent)
        for index in range(planes.shape[1]):
            node, real = state.nodes[row, index], index < size
            clear(state, row, index)
            node.arrivals = node.services = 0
            node.windows = state.node_window[row, index] = 0.0
            state.last_arrival[row, index] = -np.inf
            state.shown_cost[row, index] = state.cost[row, index] * cost_unit if real else 0.0
            planes[PARENT, index] = (state.parent[row, index] if real else -1) * unit
            planes[REAL, index] = real
            planes[ARRIVALS, index] = planes[SERVICES, index] = 0


@fixed_types
@lean_kernel
def step(
    state: State,
    moving: np.ndarray,
    serving: bool,
    actions: np.ndarray,
    services: np.ndarray,
    paid: np.ndarray,
    over: np.ndarray,
) -> None:
    """Take each `moving` episode to its next due event, first `serving` this one into cleared `services`.
    One kernel does both, since each caller of `show` would compile it again."""
    for row in range(len(moving)):
        if serving:
            paid[row] = serve(state, row, actions[row], services[row]) if moving[row] else 0.0
        if moving[row]:
            advance(state, row)
            sort_queue(state, row)
            show(state, row)
            over[row] = state.clock[row].waiting == 0


@fixed_types
@lean_kernel
def pending_paths(
    state: State, rows: np.ndarray, marks: np.ndarray, pending: np.ndarray, choice: np.ndarray
) -> None:
    """For each of `rows`: the cost of the paths to its active nodes, and whether any leaves the due paths.
    `marks` must come in cleared, and is left so."""
    for at, row in enumerate(rows):
        pending[at], choice[at], queue = 0.0, False, state.queue[row, : state.clock[row].waiting]
        for first in queue:  # The due nodes come first.
            index: Any = np.int64(first)
            choice[at] |= not marks[index] and state.nodes[row, index].deadline > state.clock[row].now
            while index >= 0 and not marks[index]:
                pending[at] += state.cost[row, index]
                marks[index], index = True, state.parent[row, index]
        for index in range(state.size[row, 0]):
            marks[index] = False


@lean_kernel
def read_bits(values: np.ndarray, bits: np.ndarray) -> bool:
    """Copy `values` into `bits`. False if one is neither 0 nor 1."""
    legal = True
    for index in range(len(values)):
        bits[index] = values[index] == 1
        legal &= (values[index] == 1) | (values[index] == 0)
    return legal
