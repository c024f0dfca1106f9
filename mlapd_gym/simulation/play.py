"""A policy playing an instance, without Gymnasium in between."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mlapd_gym.errors import InputError, whole
from mlapd_gym.problem import Instance, Schedule, Service, Tree, verify
from mlapd_gym.problem.schedule import schedule_html
from mlapd_gym.problem.tree import MAX_NODES
from mlapd_gym.simulation.observation import Observation
from mlapd_gym.simulation.simulator import FIRST_ROW, Simulator


class Policy(Protocol):
    """What `run`, `compare` and `Dispatcher` take. It need not inherit from this.

    Two things are optional: `on_arrival(request)`, to be told of each request before the next `act`,
    and `max_nodes`, for a policy that needs its observations padded to one size.
    """

    def reset(self) -> None:
        """Forget the last episode."""

    def act(self, observation: Observation) -> Any:
        """The action for a due event: a 0 or a 1 for each of the observation's nodes."""


@dataclass(frozen=True, repr=False)
class Episode:
    """What a policy paid, and its services."""

    cost: float
    schedule: Schedule
    ids: tuple[str, ...] = field(default=(), compare=False)
    """The nodes' names, for display."""

    def __repr__(self) -> str:
        return f"<Episode: cost {self.cost:.10g} in {len(self.schedule):,} services>"

    def _repr_html_(self) -> str:
        return schedule_html(repr(self)[1:-1], self.schedule, self.ids)


class Play:
    """One episode of a policy, a due event at a time."""

    def __init__(self, policy: Policy, tree: Tree, requests: np.ndarray, max_nodes: int | None = None):
        check_policy(policy)
        if max_nodes is None:
            max_nodes = getattr(policy, "max_nodes", None) or len(tree)
        self.policy, self.simulator = policy, Simulator(1, whole("max_nodes", max_nodes, 1, MAX_NODES))
        self.simulator.load(0, tree, requests)
        self.simulator.start(FIRST_ROW)
        self._told = 0
        policy.reset()

    @property
    def over(self) -> bool:
        return bool(self.simulator.over[0])

    def step(self) -> Service:
        simulator = self.simulator
        if on_arrival := getattr(self.policy, "on_arrival", None):
            for request in simulator.arrived(0, self._told):
                on_arrival(request)
                self._told += 1
        now = simulator.now(0)
        sent = simulator.step(self.policy.act(simulator.observe(0)), simulator.shape[1:])
        return Service(now, tuple(sent[0].nonzero()[0].tolist()))


def check_policy(policy: Any) -> None:
    if isinstance(policy, type):
        raise InputError(f"{policy.__name__} is a class; pass a policy such as {policy.__name__}()")
    if not (hasattr(policy, "reset") and hasattr(policy, "act")):
        raise InputError(f"a policy needs reset() and act(observation), which {type(policy).__name__} lacks")


def run(policy: Policy, instance: Instance, *, max_nodes: int | None = None) -> Episode:
    """Play an instance. The schedule is verified, and the cost is the verifier's.

    Args:
        policy: It is reset first.
        instance: What to play.
        max_nodes: The size that observations are padded to. By default the policy's own, or the tree's.

    Raises:
        InputError: The policy lacks a method, or an action has another shape or values than 0 and 1.
    """
    play = Play(policy, instance.tree, instance.by_arrival(), max_nodes)
    schedule = []
    while not play.over:
        schedule.append(play.step())
    return Episode(verify(instance, schedule), tuple(schedule), instance.tree.ids)
