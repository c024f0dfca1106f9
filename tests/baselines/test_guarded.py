from fractions import Fraction

import gymnasium as gym
import pytest

from mlapd_agents import pretrained
from mlapd_baselines import Guarded, Noadd, ServeAll, Waterfall
from mlapd_gym import InputError, Instance, run, solve
from mlapd_gym.workloads import PRESETS, against_laziness
from support import Coin, awkward, through_env


@pytest.mark.parametrize("make", [Coin, Noadd, ServeAll, pretrained, lambda: Guarded(Noadd(), 2)])
def test_the_guard_keeps_its_inequality(make):
    policy, switched = make(), 0
    instances = [awkward(seed, nodes=10, requests=40, span=20) for seed in range(120)]
    for at, instance in enumerate(instances + [PRESETS["MLAPD-Hard-v0"].sample(seed) for seed in range(12)]):
        epsilon = Fraction([0.125, 0.5, 1, 4][at % 4])
        own, waterfall = int(run(policy, instance).cost), int(run(Waterfall(), instance).cost)
        cost = run(Guarded(policy, float(epsilon)), instance).cost
        assert cost <= min((1 + epsilon) * own, (1 + 1 / epsilon) * waterfall)
        assert cost <= (1 + 1 / epsilon) * instance.tree.depth * int(solve(instance).cost)
        switched += cost != own
    assert switched


def test_the_guard_rescues_noadd():
    instance = against_laziness(60).sample()
    assert run(Guarded(Noadd()), instance).cost <= 3 * solve(instance).cost < run(Noadd(), instance).cost / 15


def test_a_guard_that_never_steps_in_sends_the_policys_own_schedule():
    for instance in (awkward(seed, requests=40) for seed in range(60)):
        assert run(Guarded(Waterfall(), 1), instance) == run(Waterfall(), instance)


def test_the_guard_sees_no_future_arrival():
    for instance in (awkward(seed, requests=40, span=20) for seed in range(60)):
        cut = sorted(request.arrival for request in instance.requests)[len(instance.requests) // 2]
        past = Instance(instance.tree, [request for request in instance.requests if request.arrival <= cut])
        one, two = (
            [each for each in run(Guarded(Coin(), 1), it).schedule if each.time <= cut]
            for it in (instance, past)
        )
        assert one == two


def test_the_guard_works_through_the_env_and_says_when_it_is_not_told_of_arrivals():
    instance = PRESETS["MLAPD-Tree-v0"].sample(0)
    assert (
        through_env(Guarded(Noadd(), 1), instance, max_nodes=40)[-1][-1]["cost"]
        == run(Guarded(Noadd(), 1), instance).cost
    )
    with pytest.raises(InputError, match="on_arrival"):
        Guarded(Noadd()).act(gym.make("MLAPD-v0").reset()[0])
    with pytest.raises(InputError, match="epsilon"):
        Guarded(Noadd(), 0)
