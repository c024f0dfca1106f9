"""A planner that cannot cheat: it tries a few services on futures drawn from the arrivals so far.

python examples/planner.py [EPISODES]
"""

import sys
from typing import Any

import numpy as np

from mlapd_agents import pretrained
from mlapd_baselines import Forecast, Noadd, ServeAll
from mlapd_gym import Instance, Request, Tree
from mlapd_gym.envs import MLAPDEnv
from mlapd_gym.evaluation import compare
from mlapd_gym.simulation import Observation, Situation

FUTURES, ARRIVALS = 8, 60  # For each due event, and in each future.


class Planner:
    """A rollout policy: each candidate service is followed by Forecast, on the same futures."""

    def __init__(self) -> None:
        self.advisers = pretrained(), Forecast(), Noadd(), ServeAll()

    def reset(self) -> None:
        self.rng, self.past, self.news = np.random.default_rng(0), list[Request](), list[Request]()
        self.mirror: Any = None  # An env of its own, which knows only what has arrived.

    def on_arrival(self, request: Request) -> None:
        self.news.append(request)

    def act(self, observation: Observation) -> np.ndarray:
        self.follow(Situation(observation))
        candidates = [adviser.act(observation) for adviser in self.advisers]
        futures = [self.draw_future() for _ in range(FUTURES)]
        costs = [sum(self.roll_out(action, future) for future in futures) for action in candidates]
        self.sent = candidates[int(np.argmin(costs))]
        return self.sent

    def follow(self, now: Situation) -> None:
        """Bring the mirror to this due event: the last service, and then the arrivals since."""
        if self.mirror:
            self.mirror = self.mirror.with_future(self.news)
            self.mirror.step(self.sent)
        else:
            self.mirror = MLAPDEnv(instances=[Instance(Tree(now.parent, now.cost), self.news)], opt="off")
            self.mirror.reset()
        self.past, self.news = self.past + self.news, []

    def draw_future(self) -> list[tuple[int, float, float]]:
        """Poisson arrivals at the rate so far, each with the node and the window of a past request."""
        now, picks = self.mirror.time, self.rng.integers(len(self.past), size=ARRIVALS)
        gap = (now - self.past[0].arrival) / len(self.past) or 1.0
        times = np.nextafter(now + self.rng.exponential(gap, ARRIVALS).cumsum(), np.inf)
        past = (self.past[pick] for pick in picks)
        return [(node, at, at + (end - start)) for at, (node, start, end) in zip(times, past, strict=True)]

    def roll_out(self, action: np.ndarray, future: list[tuple[int, float, float]]) -> float:
        env = self.mirror.with_future(future)
        while True:
            observation, _, over, _, info = env.step(action)
            if over:
                return info["cost"]
            action = self.advisers[1].act(observation)


if __name__ == "__main__":
    policies = {"planner": Planner(), "pretrained": pretrained(), "forecast": Forecast()}
    episodes = int(sys.argv[1]) if sys.argv[1:] else 20
    result = compare(policies, ["MLAPD-JRP-v0"], episodes=episodes, unseen=True, against="pretrained")
    for row in result.summary:
        print(
            f"{row['policy']}: mean ratio {row['mean_ratio']:.3f}, {row['difference']:+.3f}",
            row["difference_interval"],
        )
