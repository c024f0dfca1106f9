"""Any policy, with Waterfall's guarantee. `docs/worst-cases.md` has the proof."""

from typing import Any, NoReturn

import numpy as np

from mlapd_baselines.waterfall import Waterfall
from mlapd_gym import InputError, Policy, Request, Tree
from mlapd_gym.errors import positive
from mlapd_gym.problem.instance import REQUEST
from mlapd_gym.simulation import Observation, costs, parents
from mlapd_gym.simulation.play import Play, check_policy

NEEDS_ARRIVALS = (
    "Guarded must be told of each arrival: use run(), or before each act() call "
    "on_arrival(request) for each request in env.unwrapped.new_arrivals()"
)


class Shadow:
    """A policy playing the same arrivals on its own, and the nodes of its services that are unsent."""

    def __init__(self, play: Play):
        self.play, self.unsent = play, set[int]()

    def cost_at(self, now: float) -> float:
        while not self.play.over and self.play.simulator.now(0) <= now:
            self.unsent.update(self.play.step().nodes)
        return float(self.play.simulator.spent()[0])


class Guarded:
    """Costs at most (1 + epsilon) times `policy`, and at most (1 + 1 / epsilon) times Waterfall."""

    def __init__(self, policy: Policy, epsilon: float = 0.5):
        check_policy(policy)
        self.policy, self.epsilon = policy, positive("epsilon", epsilon)
        self.max_nodes = getattr(policy, "max_nodes", None)
        self.reset()

    def reset(self) -> None:
        self._news: list[Request] = []
        self._deadlines: dict[int, float] = {}  # The earliest at each node, since it was last served.
        self._shadows: list[Shadow] = []

    def on_arrival(self, request: Request) -> None:
        self._news.append(request)

    def act(self, observation: Observation) -> np.ndarray:
        news, self._news = self._news, []
        if not observation["services"].any():
            self.reset()
        for node, _, deadline in news:
            self._deadlines[node] = min(deadline, self._deadlines.get(node, deadline))
        if sorted(self._deadlines) != np.flatnonzero(observation["active"]).tolist():
            raise InputError(NEEDS_ARRIVALS)
        self._reveal(observation, np.array(list(map(tuple, news)), REQUEST))

        now = min(self._deadlines.values())
        own, waterfall = self._shadows
        followed = own if self.epsilon * own.cost_at(now) <= waterfall.cost_at(now) else waterfall
        action = np.zeros(len(observation["active"]), np.int8)
        action[list(followed.unsent)] = 1
        self._deadlines = {node: due for node, due in self._deadlines.items() if node not in followed.unsent}
        followed.unsent.clear()
        return action

    def _reveal(self, observation: Observation, requests: np.ndarray) -> None:
        for shadow in self._shadows:
            shadow.play.simulator.reveal(0, requests)
        if not self._shadows:
            real = observation["real"] > 0
            tree = Tree(parents(observation)[real], costs(observation)[real])
            self._shadows = [
                Shadow(Play(each, tree, requests, len(real))) for each in (self.policy, Waterfall())
            ]

    def predict(self, *arguments: Any, **options: Any) -> NoReturn:
        """SB3's interface passes observations alone, which is too little."""
        raise InputError(NEEDS_ARRIVALS)
