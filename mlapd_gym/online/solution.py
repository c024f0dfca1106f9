"""`solve_online`: the least expected cost, the policy that attains it, and what other choices add to it."""

import math
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.online.policy import NEEDS_TICKS, BestOnline, check_request
from mlapd_gym.online.values import TIE, values_of
from mlapd_gym.problem import Instance, Request, Service, verify
from mlapd_gym.simulation.situation import missing_path
from mlapd_gym.workloads import Ticks

Services = Iterable[tuple[float, Iterable[int]]]


class OnlineOptimum:
    """What `solve_online` found."""

    def __init__(self, workload: Ticks):
        self.workload, self._values = workload, values_of(workload)
        self.expected_cost: float = self._values.expected_cost
        """No online policy has less. An episode without requests counts as 0, though none is ever drawn."""
        self.policy = BestOnline(workload)
        """It attains that, and works with `run` and `compare`."""

    def regrets(self, instance: Instance, schedule: Services) -> np.ndarray:
        """For each service, Q − V: what it adds to the expected cost, if all later ones are the best.

        For an online policy, their sum is on average its expected cost less `expected_cost`.

        Args:
            instance: One that the workload can draw.
            schedule: Any that serves it.

        Raises:
            InputError: The workload cannot draw the instance.
            InvalidScheduleError: The schedule does not serve it.
        """
        regrets = {}
        for at, (time, nodes), slack in self._states(instance, schedule):
            left = {node: own for node, own in slack.items() if node not in nodes}
            least, rest = (self._values.options(math.floor(time), each).min() for each in (slack, left))
            regret = instance.tree.cost[list(nodes)].sum() + rest - least
            regrets[at] = regret if regret > 2 * TIE * least else 0.0
        return np.array([regrets[at] for at in sorted(regrets)])

    def best_services(self, instance: Instance, schedule: Services) -> list[Service]:
        """For each service, one with no regret in its place. Arguments and errors are as for `regrets`."""
        best, parent = {}, instance.tree.parent.tolist()
        for at, (time, _), slack in self._states(instance, schedule):
            nodes = set[int]()
            for node in self._values.best(math.floor(time), slack):
                nodes.update(missing_path(parent, node, nodes))
            best[at] = Service(time, tuple(sorted(nodes)))
        return [best[at] for at in sorted(best)]

    def _states(
        self, instance: Instance, schedule: Services
    ) -> Iterator[tuple[int, Service, dict[int, int]]]:
        """In order of time: each service's place, the service, and the active nodes' slacks before it."""
        tree, own = instance.tree, self.workload.tree
        if not (np.array_equal(tree.parent, own.parent) and np.array_equal(tree.cost, own.cost)):
            raise InputError("the instance's tree is not the workload's")
        coming, deadlines = deque(map(Request._make, instance.by_arrival().tolist())), dict[int, int]()
        for request in coming:
            check_request(self.workload, request)
        verify(instance, services := [Service(time, tuple(set(nodes))) for time, nodes in schedule])
        for at, (time, nodes) in sorted(enumerate(services), key=lambda pair: pair[1].time):
            while coming and coming[0].arrival <= time:
                node, _, deadline = coming.popleft()
                deadlines[node] = int(min(deadline, deadlines.get(node, deadline)))
            yield (
                at,
                services[at],
                {node: deadline - math.floor(time) for node, deadline in deadlines.items()},
            )
            deadlines = {node: deadline for node, deadline in deadlines.items() if node not in nodes}

    def __repr__(self) -> str:
        return f"<OnlineOptimum: expected cost {self.expected_cost:.10g}>"


def solve_online(workload: Ticks) -> OnlineOptimum:
    """Find the best online policy by backward induction.

    Args:
        workload: Its states are the product, over the requesting nodes, of the longest window plus 2.

    Raises:
        InputError: It has over 10,000,000 states, or their values at all ticks would take over 4 GB.
    """
    if not isinstance(workload, Ticks):
        raise InputError(f"{NEEDS_TICKS}, and not for a {type(workload).__name__}")
    return OnlineOptimum(workload)
