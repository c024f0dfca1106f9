"""What a run trains on, and what it is validated on."""

import hashlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlapd_agents.learned import Learned
from mlapd_baselines import Waterfall
from mlapd_gym import InputError, Instance, run, solve
from mlapd_gym.evaluation.targets import Given, is_suite, workload_or_instances
from mlapd_gym.optimum import competitive_ratio
from mlapd_gym.simulation.play import run_side_by_side
from mlapd_gym.workloads.workload import VALIDATION_STREAM, Replay, Source

SOLVER_SECONDS = 10.0


class Split(NamedTuple):
    training: list[Source]
    validation: list[Instance]
    held_out: bool
    """False where there were too few instances to keep some from training."""
    digest: str


def split(targets: Mapping[str, Given], episodes: int) -> Split:
    """Workloads are validated on a stream of their own. Of given instances, the last fifth is held out."""
    sources: list[Source] = []
    given: list[Instance] = []
    for name, target in targets.items():
        if is_suite(target):
            raise InputError(f"{name}: a suite is for testing; train on its presets")
        if isinstance(found := workload_or_instances(target), Source):
            sources.append(found)
        else:
            given += found.values()
    validation = [
        source.sample(0, episode, VALIDATION_STREAM) for source in sources for episode in range(episodes)
    ]
    digest = hashlib.sha256("".join(instance.digest for instance in validation + given).encode()).hexdigest()
    held = min(len(given) // 5, episodes)
    if given:
        sources.append(Replay(given[: len(given) - held]))
        validation += given[-held:]  # With none held out, this is all of them.
    return Split(sources, validation, bool(held or not given), digest)


class Validation:
    def __init__(self, instances: list[Instance]):
        optima = [solve(instance, SOLVER_SECONDS) for instance in instances]
        self.instances, self.bounds = instances, [best.lower_bound for best in optima]
        self.exact = all(best.exact for best in optima)
        self.waterfall = self._mean_ratio([run(Waterfall(), instance).cost for instance in instances])

    def mean_ratio(self, policy: Learned) -> float:
        return self._mean_ratio([episode.cost for episode in run_side_by_side(policy, self.instances)])

    def _mean_ratio(self, costs: list[float]) -> float:
        return float(np.mean(list(map(competitive_ratio, costs, self.bounds))))
