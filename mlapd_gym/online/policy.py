"""The policy that attains the least expected cost."""

from collections import defaultdict
from typing import Any

import numpy as np

from mlapd_gym.errors import InputError
from mlapd_gym.online.values import Values, check_size, values_of
from mlapd_gym.problem import Request
from mlapd_gym.simulation import Observation, Situation, counts
from mlapd_gym.workloads import Ticks

NEEDS_TICKS = (
    "the best online policy is known only for a Ticks workload, such as those of the suite solved-v1"
)


class BestOnline:
    """It knows the chances and the last tick, and reads the clock from `on_arrival`.

    Args:
        workload: The one that it is best for. Without it, `compare` gives it each target's.
    """

    def __init__(self, workload: Ticks | None = None):
        self._values: Values | None = None
        self._own = False
        if workload is not None:
            self.play_on(workload)
            self._own = True
        self.reset()

    def check_workload(self, workload: Any) -> None:
        """Raise at once if `play_on` would."""
        if not self._own and not isinstance(workload, Ticks):
            raise InputError(NEEDS_TICKS)
        if not self._own:
            check_size(workload)

    def play_on(self, workload: Any) -> None:
        """Become the best policy for `workload`, unless it was made for one."""
        self.check_workload(workload)
        self._values = self._values if self._own else values_of(workload)

    def reset(self) -> None:
        self._deadlines = defaultdict[int, list[int]](list)

    def on_arrival(self, request: Request) -> None:
        check_request(self._solved().workload, request)
        self._deadlines[request.node].append(int(request.deadline))

    def act(self, observation: Observation) -> np.ndarray:
        values, event, active = self._solved(), Situation(observation), counts(observation["active"])
        if (event.parent, event.cost) != (
            values.workload.tree.parent.tolist(),
            values.workload.tree.cost.tolist(),
        ):
            raise InputError("the instance's tree is not that of the workload that this policy is best for")
        if any(len(self._deadlines[node]) < active[node] for node in event.active):
            raise InputError(
                "the best online policy must be told of each arrival: use run(), or call on_arrival"
            )
        due = {node: min(self._deadlines[node][-int(active[node]) :]) for node in event.active}
        now = min(due.values())
        return event.action(values.best(now, {node: deadline - now for node, deadline in due.items()}))

    def _solved(self) -> Values:
        if not self._values:
            raise InputError(NEEDS_TICKS)
        return self._values


def check_request(workload: Ticks, request: Request) -> None:
    node, arrival, deadline = request
    windows = next((own for each, own in workload.chances if each == node), ())
    if arrival % 1 or not 0 <= arrival < workload.ticks or deadline - arrival not in dict(windows):
        raise InputError(f"the workload cannot draw the request {tuple(request)}")
