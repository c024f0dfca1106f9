import math

import gymnasium as gym
import numpy as np
import pytest

from mlapd_baselines import Double, Noadd, ServeAll, Waterfall
from mlapd_gym import Instance, Tree, run, solve
from mlapd_gym.simulation import by_deadline, costs, counts, durations, parents
from support import Coin, awkward, play, same, scaled, through_env


def test_no_observation_depends_on_a_later_arrival():
    compared = 0
    for seed in range(150):
        instance = awkward(seed, requests=25)
        cut = sorted(request.arrival for request in instance.requests)[len(instance.requests) // 2]
        past = [request for request in instance.requests if request.arrival <= cut]
        other = Instance(instance.tree, [*past, *[(0, cut + 0.5, cut + 1e6)] * 40])
        one, two = (
            [seen for now, seen, *_ in through_env(Coin(), each, opt="off") if now <= cut]
            for each in (instance, other)
        )
        assert len(one) == len(two)
        assert all(map(same, one, two))
        compared += len(one)
    assert compared > 200


def test_an_observation_decodes_to_the_true_state():
    for seed in range(100):
        instance = scaled(awkward(seed, requests=30), costs=0.1)
        env, size = (
            gym.make("MLAPD-v0", instances=[instance], max_nodes=11, opt="off").unwrapped,
            len(instance.tree),
        )
        (seen, _), over, services, coin = env.reset(), False, np.zeros(11), Coin()
        coin.reset()
        while not over:
            active, arrived = (
                env.active_requests,
                [each for each in instance.requests if each.arrival <= env.time],
            )
            mean = np.mean([each.deadline - each.arrival for each in arrived])
            assert seen in env.observation_space
            assert parents(seen).tolist() == [*instance.tree.parent, *[-1] * (11 - size)]
            assert costs(seen)[:size].tolist() == instance.tree.cost.tolist()
            assert seen["real"].sum() == size
            assert by_deadline(seen) == list(dict.fromkeys(request.node for request in active))
            assert set(seen["due"].nonzero()[0]) == {
                each.node for each in active if each.deadline == env.time
            }
            for key, requests in (("active", active), ("arrivals", arrived)):
                assert (
                    counts(seen[key]).tolist()
                    == np.bincount([each.node for each in requests], minlength=11).tolist()
                )
            assert counts(seen["services"]).tolist() == services.tolist()
            for node in by_deadline(seen) if mean else ():
                own = [each for each in arrived if each.node == node]
                expected = {
                    "slack": min(each.deadline for each in active if each.node == node) - env.time,
                    "window": np.mean([each.deadline - each.arrival for each in own]),
                    "quiet": env.time - max(each.arrival for each in own),
                }
                assert {key: durations(seen[key])[node] * mean for key in expected} == pytest.approx(
                    expected, rel=1e-4
                )
            seen, _, over, _, info = env.step(coin.act(seen))
            services += info["service"]


def test_extreme_numbers_keep_observations_in_their_space():
    instance = Instance(
        Tree([-1, 0, 0], [1e200, 0, 1e-30]),
        [(1, -1e308, 1e308), (2, 0, 0), (0, 1e-300, 2e-300), (2, 1e308, 1e308)],
    )
    env = gym.make("MLAPD-v0", instances=[instance], reward="regret")
    for _, seen, reward, _ in play(env, Noadd()):
        assert seen in env.observation_space
        assert math.isfinite(reward)


def test_nothing_recurses_on_a_deep_tree():
    depth = 20_000
    tree = Tree([*range(1, depth), -1], [1] * depth)
    instance = Instance(tree, [(depth - 1, 0, 1), (0, 0, 2)])
    assert solve(instance).cost == run(ServeAll(), instance).cost == depth
    assert run(Double(), instance).cost == run(Waterfall(), instance).cost == depth + 1
    env = gym.make("MLAPD-v0", instances=[instance], render_mode="ansi")
    env.reset()
    assert env.render().count("\n") == depth + 2
