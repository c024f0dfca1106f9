import numpy as np
import pytest

from mlapd_baselines import Double, Forecast, Horizon, Noadd, Shielded, Waterfall
from mlapd_gym import run
from mlapd_gym.policies import make_policy
from mlapd_gym.simulation.runner import run_batched, run_many
from mlapd_gym.workloads import PRESETS
from support import EXPECTED, awkward, case, scaled

BATCHED = [
    "double",
    "waterfall",
    "horizon",
    "horizon:1",
    "forecast",
    "forecast:paced",
    "shielded:noadd",
    "shielded:0.5:serve-all",
    "shielded:waterfall",
    "shielded:2:shielded:noadd",
]


@pytest.fixture(scope="module")
def instances():
    """Trees of many sizes in one batch, with ties, free nodes, and extreme units of cost and time."""
    small = [awkward(seed, nodes=12, requests=30, span=20) for seed in range(20)]
    paths = [awkward(seed, requests=30, path=True) for seed in range(4)]
    rescaled = [scaled(small[0], costs=0.1, times=1e-9), scaled(small[1], costs=1e9, times=1e12)]
    presets = [PRESETS[name].sample(0) for name in ("MLAPD-Bursty-v0", "MLAPD-Random-v0")]
    return [*small, *paths, *rescaled, *presets, *map(case, EXPECTED)]


@pytest.mark.parametrize("name", BATCHED)
def test_a_batch_sends_the_services_of_single_runs(name, instances):
    policy = make_policy(name)
    assert run_batched(policy, instances) == [run(policy, instance) for instance in instances]


def test_those_instances_make_the_shield_override(instances):
    assert run_batched(Shielded(Noadd()), instances) != run_batched(Noadd(), instances)


def serve_nothing_more(observation):
    return np.zeros(len(observation["real"]), np.int8)


@pytest.mark.parametrize("shipped", [Double, Waterfall, Horizon, Forecast])
def test_a_replaced_act_is_obeyed(shipped, instances):
    class Subclass(shipped):
        def act(self, observation):
            return serve_nothing_more(observation)

    patched = shipped()
    patched.act = serve_nothing_more

    expected = run_many(Noadd(), instances[:5])
    assert run_many(shipped(), instances[:5]) != expected
    assert run_many(Subclass(), instances[:5]) == expected
    assert run_many(patched, instances[:5]) == expected


def test_a_replaced_fall_is_obeyed(instances):
    class NoFalls(Waterfall):
        def fall(self, node, service):
            return []

    assert run_many(NoFalls(), instances[:5]) == run_many(Noadd(), instances[:5])


def test_a_tracing_waterfall_keeps_its_trace(instances):
    policy = Waterfall(trace=True)
    episodes = run_many(policy, instances[:2])
    assert len(policy.trace) == len(episodes[-1].schedule)


@pytest.mark.parametrize("method", ["on_arrival", "on_predictions"])
def test_a_listener_is_not_batched(method, instances):
    listener = type("Listener", (Noadd,), {method: lambda self, news: None})()
    assert run_batched(listener, instances) is None
    assert run_batched(Shielded(listener), instances) is None
