"""Many episodes at once, for a policy whose `act` takes a batch. Each gives what `run` would."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlapd_gym.problem import Instance, Service, verify
from mlapd_gym.simulation.observation import Observation
from mlapd_gym.simulation.play import Episode
from mlapd_gym.simulation.simulator import Simulator


class Relay:
    """Passes on to one episode's shield what the policy chose for it in the batch."""

    action: np.ndarray

    def reset(self) -> None:
        pass

    def act(self, observation: Observation) -> np.ndarray:
        return self.action


def _is_shield(policy: Any) -> bool:
    """A subclass may have a memory of its own."""
    return "with_policy" in vars(type(policy)) and "act" not in vars(policy)


def plays_side_by_side(policy: Any) -> bool:
    """Whether it is `side_by_side`, or a shield over such a policy."""
    policy = policy.policy if _is_shield(policy) else policy
    return bool(getattr(type(policy), "side_by_side", None) and policy.side_by_side)


def run_side_by_side(policy: Any, instances: Sequence[Instance]) -> list[Episode]:
    simulator = Simulator(len(instances), max(len(instance.tree) for instance in instances))
    for row, instance in enumerate(instances):
        simulator.load(row, instance.tree, instance.by_arrival())
    simulator.start(rows := np.arange(len(instances)))
    shields = [policy.with_policy(Relay()) for _ in instances] if _is_shield(policy) else []
    told, actions = [0] * len(instances), np.zeros(simulator.shape, bool)
    schedules = [list[Service]() for _ in instances]
    while len(rows := rows[~simulator.over[rows]]):
        times = simulator.state.clock["now"].tolist()
        actions[rows] = (policy.policy if shields else policy).act(simulator.observe_all(rows))
        for row in rows.tolist() if shields else ():
            for request in simulator.arrived(row, told[row]):
                shields[row].on_arrival(request)
                told[row] += 1
            shields[row].policy.action = actions[row]
            actions[row] = shields[row].act(simulator.observe(row))
        sent = simulator.step(actions, simulator.shape, ~simulator.over)
        for row in rows.tolist():
            schedules[row].append(Service(times[row], tuple(sent[row].nonzero()[0].tolist())))
    pairs = zip(instances, schedules, strict=True)
    return [Episode(verify(instance, own), tuple(own), instance.tree.ids) for instance, own in pairs]
