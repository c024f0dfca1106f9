"""What the network sees of a node: logs of ratios, which no unit of time or cost changes."""

from typing import NamedTuple

import numpy as np

from mlapd_gym.jit import kernel
from mlapd_gym.simulation import Observation, counts, durations, parents

FEATURES = 41
WINDOWS = np.array([1 / 16, 1 / 4, 1, 4])  # Arrivals are binned by their node's window, in mean windows.
NEVER = 1e3  # In mean windows.
INSTANT = 3e-3  # Added to a duration before its log.
PRIOR = 0.3  # The arrivals that each node is taken to have had before the first.

# Sums over a node's subtree. The first `len(WINDOWS)` are the bins.
ARRIVALS, ACTIVE, RECENT, LATELY, PENDING, PENDING_SLACK, SUMS = range(len(WINDOWS), len(WINDOWS) + 7)


class Seen(NamedTuple):
    """A batch of observations with their scaling undone."""

    parent: np.ndarray
    real: np.ndarray
    cost: np.ndarray
    due: np.ndarray
    active: np.ndarray
    arrivals: np.ndarray
    services: np.ndarray
    slack: np.ndarray
    window: np.ndarray
    quiet: np.ndarray
    elapsed: np.ndarray


class Forest(NamedTuple):
    """A batch's live nodes: those with an active request at or below them. Parents come first."""

    row: np.ndarray
    node: np.ndarray
    above: np.ndarray  # The parent's place in these arrays, or -1.
    forced: np.ndarray  # On the path to a due request.
    share: np.ndarray  # Of the cost of the parent's live subtree.
    weight: np.ndarray  # The cost, in mean services.
    features: np.ndarray


def forest(observation: Observation, dtype: type = np.float64) -> Forest:
    active, arrivals, services = counts(
        np.stack([observation[key] for key in ("active", "arrivals", "services")])
    )
    times = durations(np.stack([observation[key] for key in ("slack", "window", "quiet")]))
    slack, window, quiet = np.minimum(times, NEVER)
    seen = Seen(
        parents(observation),
        observation["real"] > 0,
        np.array(observation["cost"], np.float64, order="C"),
        observation["due"] > 0,
        *(active, arrivals, services),
        *(slack, window, quiet),
        np.minimum(durations(observation["elapsed"][:, 0]), 1e6),
    )
    row, node, above, forced, share, weight, ratios = _describe(seen)
    features = np.log(np.clip(ratios, 1e-4, 1e4, dtype=dtype)) / 2
    return Forest(row, node, above, forced, share.astype(dtype), weight.astype(dtype), features)


@kernel
def _order(parent: np.ndarray, size: int) -> np.ndarray:
    """The nodes, each after its parent."""
    order, placed, count = np.empty(size, np.int64), np.zeros(size, np.bool_), 0
    for node in range(size):
        first, above = count, node
        while above >= 0 and not placed[above]:
            order[count], placed[above] = above, True
            count, above = count + 1, parent[above]
        for step in range((count - first) // 2):
            order[first + step], order[count - 1 - step] = order[count - 1 - step], order[first + step]
    return order


@kernel
def _gather(seen: Seen, row: int, order: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each subtree's sums; and its least slack, least slack that is not due, and least quiet."""
    sums, least = np.zeros((len(order), SUMS)), np.full((len(order), 3), NEVER)
    for place in range(len(order) - 1, -1, -1):
        node = order[place]
        arrivals, window, quiet = seen.arrivals[row, node], seen.window[row, node], seen.quiet[row, node]
        sums[node, 2] += PRIOR
        upper = 1 + (window > WINDOWS[1]) + (window > WINDOWS[2])
        lean = min(max(np.sqrt(window / WINDOWS[upper - 1]) - 1, 0.0), 1.0)
        sums[node, upper - 1] += arrivals * (1 - lean)
        sums[node, upper] += arrivals * lean
        sums[node, ARRIVALS] += arrivals + PRIOR
        sums[node, ACTIVE] += seen.active[row, node]
        sums[node, RECENT] += 1 / (1 + 6 * quiet) ** 4
        sums[node, LATELY] += 1 / (1 + quiet) ** 4
        least[node, 0] = min(least[node, 0], seen.slack[row, node])
        least[node, 1] = min(least[node, 1], NEVER if seen.due[row, node] else seen.slack[row, node])
        least[node, 2] = min(least[node, 2], quiet)
        if sums[node, ACTIVE] > 0:
            sums[node, PENDING] += cost[node]
            sums[node, PENDING_SLACK] += cost[node] * np.sqrt(least[node, 0])
        if place > 0:
            above = seen.parent[row, node]
            for column in range(SUMS):
                sums[above, column] += sums[node, column]
            for column in range(3):
                least[above, column] = min(least[above, column], least[node, column])
    return sums, least


@kernel
def _due_within(sums: np.ndarray, node: int, span: float) -> float:
    """The requests to expect in a subtree that arrive and fall due within `span`, times `elapsed`."""
    total = 0.0
    for bin in range(len(WINDOWS)):
        total += sums[node, bin] * span**3 / (span + 0.75 * WINDOWS[bin]) ** 2
    return total


@kernel
def _describe(seen: Seen) -> tuple[np.ndarray, ...]:
    room = int(seen.real.sum())
    rows, nodes, aboves = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room, np.int64)
    forced, share, weight = np.empty(room, np.bool_), np.empty(room), np.empty(room)
    ratios, count = np.empty((room, FEATURES)), 0
    for row in range(len(seen.real)):
        order = _order(seen.parent[row], int(seen.real[row].sum()))
        root, size, services = order[0], len(order), seen.services[row]
        cost = seen.cost[row, :size] + max(1e-4 * seen.cost[row].sum() / size, 1e-100)
        sums, least = _gather(seen, row, order, cost)
        place, path, unforced = np.empty(size, np.int64), np.zeros(size), np.zeros(size)
        must = np.zeros(size, np.bool_)
        spent = due_cost = 0.0
        for step in range(size - 1, -1, -1):
            node = order[step]
            must[node] |= seen.due[row, node]
            must[seen.parent[row, node] if step else root] |= must[node]
            spent, due_cost = spent + cost[node] * services[node], due_cost + cost[node] * must[node]
        usual = (spent + due_cost + sums[root, PENDING]) / (services[root] + 2)  # The cost of a service.
        rate = 1 / (seen.elapsed[row] + 0.05)
        for node in order:
            if sums[node, ACTIVE] == 0:
                continue
            up = root if node == root else seen.parent[row, node]
            path[node] = path[up] + cost[node]
            unforced[node] = 0.0 if must[node] else unforced[up] + cost[node]
            place[node], rows[count], nodes[count] = count, row, node
            aboves[count], forced[count] = -1 if node == root else place[up], must[node]
            share[count], weight[count] = sums[node, PENDING] / sums[up, PENDING], cost[node] / usual
            waits = seen.active[row, node] > 0 and not seen.due[row, node]
            slack = (least[node, 1] if least[node, 1] < NEVER else 1.0) + INSTANT
            own_slack = seen.slack[row, node] + INSTANT if waits else slack
            here, around = _due_within(sums, node, slack), _due_within(sums, up, slack)
            flags = (
                9.0 if must[node] else 1.0,
                9.0 if must[up] else 1.0,
                9.0 if node == root else 1.0,
                9.0 if waits else 1.0,
                9.0 if least[node, 1] == NEVER else 1.0,
            )
            deadlines = (
                slack,
                own_slack / slack,
                slack / (min(least[up, 1], slack) + INSTANT),
                slack / (min(least[root, 1], slack) + INSTANT),
                (sums[node, PENDING_SLACK] / sums[node, PENDING]) ** 2 + 0.02,
                (sums[up, PENDING_SLACK] / sums[up, PENDING]) ** 2 + 0.02,
            )
            expected = (  # Services and arrivals, in the time that is left.
                slack * rate * (services[node] + 0.5),
                slack * rate * (services[up] + 0.5),
                slack * rate * (services[root] + 0.5) / 4,
                slack * rate * sums[node, ARRIVALS],
                slack * rate * (sums[up, ARRIVALS] - sums[node, ARRIVALS] + PRIOR) / 4,
                slack * rate * (seen.arrivals[row, node] + PRIOR),
                rate * here + 0.01,
                rate * max(around - here, 0.0) + 0.01,
                rate * _due_within(sums, root, slack) / 4 + 0.01,
                rate * _due_within(sums, node, own_slack) + 0.01,
                seen.window[row, node] + 0.01 if seen.arrivals[row, node] else 1.0,
                (services[node] + 0.5) / (services[up] + 0.5),
                sums[node, ARRIVALS] / (services[node] + 1),
            )
            costs = (
                weight[count] * 8,
                cost[node] / cost[up],
                cost[node] / path[node] * 4,
                cost[node] / sums[node, PENDING] * 2,
                path[node] / usual,
                unforced[node] / usual * 4 + 0.05,
                share[count] * 2,
                due_cost / usual * 2,
                sums[root, PENDING] / usual,
            )
            history = (  # Whether a burst is on, and how far the rates can be trusted.
                min(least[node, 2], 10.0) * 4 + 0.02,
                min(least[up, 2], 10.0) * 8 + 0.02,
                min(least[root, 2] * rate * sums[root, ARRIVALS], 50.0) + 0.2,
                sums[node, RECENT] * 3 + 0.1,
                sums[up, RECENT] * 3 + 0.1,
                (sums[node, LATELY] + 0.05) / (rate * sums[node, ARRIVALS] / 3 + 0.05),
                min(sums[node, ACTIVE], 30.0) / 2,
                min(sums[root, ARRIVALS] - PRIOR * size, 80.0) / 40,
            )
            for column, value in enumerate(flags + deadlines + expected + costs + history):
                ratios[count, column] = value
            count += 1
    return (
        rows[:count],
        nodes[:count],
        aboves[:count],
        forced[:count],
        share[:count],
        weight[:count],
        ratios[:count],
    )
