"""The ratios behind the features, by subject. `columns.py` says what each one means."""

from typing import Any

import numpy as np

from mlapd_gym.features.columns import COLUMNS
from mlapd_gym.features.sums import NEVER, PRIOR, WINDOWS
from mlapd_gym.jit import lean_helper, lean_kernel

RATIOS = np.dtype([(name, "f8") for name in COLUMNS])
INSTANT = 3e-3  # Added to a duration before its log.
ANCESTORS = 16  # The most that a forecast looks at, so that a deep tree takes linear time.


@lean_kernel
def fill_ratios(live: np.ndarray, ratios: np.ndarray) -> None:
    for place in range(len(live)):
        node, out = live[place], ratios[place]
        parent, root = live[node.above if node.above >= 0 else place], live[node.root]
        slack = (node.slack if node.slack < NEVER else 1.0) + INSTANT
        own_slack = node.own_slack + INSTANT if node.waits else slack
        _flags(out, node, parent)
        _deadlines(out, node, parent, root, slack, own_slack)
        _expectations(out, node, parent, root, slack, own_slack)
        _costs(out, node, parent, root)
        _history(out, node, parent, root)
        _windows(out, node, parent, root, slack)
        _load(out, node, root)


@lean_kernel
def fill_forecasts(live: np.ndarray, ratios: np.ndarray, wastes: np.ndarray) -> None:
    """After `fill_ratios`. For each node, `wastes` gathers that of its live subtree, and that of the path
    down to its next deadline. It must come in cleared."""
    for place in range(len(live) - 1, -1, -1):
        node, out, rate = live[place], ratios[place], live[live[place].root].rate
        left, waste = out.slack * rate, _waste(node, out.slack * rate)
        in_subtree, on_path = wastes[place, 0] + waste, wastes[place, 1] + waste
        if node.above >= 0:
            wastes[node.above, 0] += in_subtree
            if node.slack == live[node.above].slack:
                wastes[node.above, 1] = max(wastes[node.above, 1], on_path)
        risk = forced_risk = urgent_risk = waste_above = 0.0
        above = node.above
        for _ in range(ANCESTORS):
            if above < 0:
                break
            ancestor = live[above]
            missed = ancestor.cost * np.exp(-left * (ancestor.services + 0.5))
            risk, forced_risk = risk + missed, forced_risk + missed * ancestor.forced
            urgent_risk += ancestor.cost * np.exp(-rate * _due_within(ancestor, out.slack))
            waste_above += 0.0 if ancestor.forced else _waste(ancestor, left)
            above = ancestor.above
        little = 0.01 * node.cost
        out.risk, out.urgent_risk = (risk + little) / node.cost, (urgent_risk + little) / node.cost
        out.forced_risk = (forced_risk + little) / max(node.unforced_path, node.cost)
        out.waste, out.pending_waste = waste / node.cost * 3 + 0.03, in_subtree / node.pending * 3 + 0.03
        out.verdict = (risk + little) / (on_path + little)
        out.path_verdict = (forced_risk + little) / (on_path + waste_above + little)
        out.pending_verdict = (risk + little) / (in_subtree + little)


@lean_helper
def _waste(node: Any, left: float) -> float:
    return node.cost * min(1.0, left * (node.services + 0.5)) * (1 - np.exp(-left * node.arrivals))


@lean_helper
def _flags(out: Any, node: Any, parent: Any) -> None:
    out.forced = 9.0 if node.forced else 1.0
    out.parent_forced = 9.0 if parent.forced else 1.0
    out.is_root = 9.0 if node.above < 0 else 1.0
    out.waits = 9.0 if node.waits else 1.0
    out.only_due = 9.0 if node.slack == NEVER else 1.0


@lean_helper
def _deadlines(out: Any, node: Any, parent: Any, root: Any, slack: float, own_slack: float) -> None:
    out.slack = slack
    out.own_slack = own_slack / slack
    out.slack_to_parent = slack / (min(parent.slack, slack) + INSTANT)
    out.slack_to_root = slack / (min(root.slack, slack) + INSTANT)
    out.pending_slack = (node.pending_slack / node.pending) ** 2 + 0.02
    out.parent_pending_slack = (parent.pending_slack / parent.pending) ** 2 + 0.02


@lean_helper
def _expectations(out: Any, node: Any, parent: Any, root: Any, slack: float, own_slack: float) -> None:
    left, urgent = slack * root.rate, _due_within(node, slack)  # `left` is the slack over the time so far.
    out.services = left * (node.services + 0.5)
    out.parent_services = left * (parent.services + 0.5)
    out.root_services = left * (root.services + 0.5) / 4
    out.arrivals = left * node.arrivals
    out.arrivals_beside = left * (parent.arrivals - node.arrivals + PRIOR) / 4
    out.own_arrivals = left * (node.own_arrivals + PRIOR)
    out.urgent = root.rate * urgent + 0.01
    out.urgent_beside = root.rate * max(_due_within(parent, slack) - urgent, 0.0) + 0.01
    out.urgent_anywhere = root.rate * _due_within(root, slack) / 4 + 0.01
    out.urgent_before_own = root.rate * _due_within(node, own_slack) + 0.01
    out.window = node.window + 0.01 if node.own_arrivals else 1.0
    out.service_share = (node.services + 0.5) / (parent.services + 0.5)
    out.arrivals_per_service = node.arrivals / (node.services + 1)


@lean_helper
def _costs(out: Any, node: Any, parent: Any, root: Any) -> None:
    out.cost = node.cost / root.usual * 8
    out.cost_to_parent = node.cost / parent.cost
    out.cost_to_path = node.cost / node.path * 4
    out.cost_to_pending = node.cost / node.pending * 2
    out.path = node.path / root.usual
    out.unforced_path = node.unforced_path / root.usual * 4 + 0.05
    out.pending_share = node.pending / parent.pending * 2
    out.due_cost = root.due_cost / root.usual * 2
    out.all_pending = root.pending / root.usual


@lean_helper
def _history(out: Any, node: Any, parent: Any, root: Any) -> None:
    out.quiet = min(node.quiet, 10.0) * 4 + 0.02
    out.parent_quiet = min(parent.quiet, 10.0) * 8 + 0.02
    out.root_quiet = min(root.quiet * root.rate * root.arrivals, 50.0) + 0.2
    out.recent = node.recent * 3 + 0.1
    out.parent_recent = parent.recent * 3 + 0.1
    out.burst = (node.lately + 0.05) / (root.rate * node.arrivals / 3 + 0.05)
    out.active = min(node.active, 30.0) / 2
    out.evidence = min(root.arrived, 80.0) / 40


@lean_helper
def _windows(out: Any, node: Any, parent: Any, root: Any, slack: float) -> None:
    beside = parent.second_slack if node.slack == parent.slack else parent.slack
    out.slack_to_beside = slack / (beside + INSTANT) + 0.05
    out.typical = np.exp(node.log_windows / max(node.windows, 1.0))
    out.shortest = node.shortest + 0.01
    out.slack_to_window = slack / out.typical * 2
    out.slack_to_shortest = slack / (root.shortest + 0.01)
    out.slack_to_farthest = slack / (min(root.farthest, 10.0) + INSTANT) * 3
    count = max(root.windows, 1.0)
    out.spread = max(root.log_squares / count - (root.log_windows / count) ** 2, 0.0) * 8 + 0.01


@lean_helper
def _load(out: Any, node: Any, root: Any) -> None:
    services = root.rate * (root.services + 1)  # In a unit of time.
    out.gap = 4 / services
    out.load = root.rate * root.windows / 40
    out.idle = min(root.quiet * services, 10.0) * 5 + 0.05
    out.age = min(1 / root.rate, 2.0)
    out.saturation = node.pending / max(node.needed, node.pending) * 1.5
    out.branches = node.live / 2
    out.due_nodes = root.due
    out.backlog = node.active * (node.services + 1) / node.arrivals


@lean_helper
def _due_within(node: Any, span: float) -> float:
    """The requests to expect in a subtree that arrive and fall due within `span`, times the time so far."""
    total = 0.0
    for bin in range(len(WINDOWS)):
        total += node.bins[bin] * span**3 / (span + 0.75 * WINDOWS[bin]) ** 2
    return total
