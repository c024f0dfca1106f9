import gymnasium as gym
import numpy as np
import pytest

from mlapd_agents import NodewisePolicy, pretrained
from mlapd_baselines import Double, Forecast, Horizon, Noadd, ServeAll, Shielded, Waterfall
from mlapd_gym import InputError, Instance, Tree
from mlapd_gym.simulation import Situation
from support import through_env

TREE = Tree([-1, 0, 1, 1], [8, 4, 0.1, 1])
INSTANCE = Instance(TREE, [(1, 100, 110), (2, 102, 140), (3, 104, 120), (3, 106, 190)])
DAMAGE = {
    "a cycle": ("parent", [-0.25, 0.5, 0.25, 0.25]),
    "no root": ("parent", [0, 0, 0.25, 0.25]),
    "two roots": ("parent", [-0.25, -0.25, 0.25, 0.25]),
    "a parent past the tree": ("parent", [-0.25, 0, 0.25, 1]),
    "a parent between nodes": ("parent", [-0.25, 0, 0.3, 0.25]),
    "padding in the middle": ("real", [1, 0, 1, 1]),
    "a centred mask": ("real", [0.007] * 4),
    "a negative cost": ("cost", [0.5, -0.5, 0.5, 0.5]),
    "NaN": ("slack", [1, np.nan, 0.5, 0.5]),
    "half due": ("due", [0, 0.5, 0, 0]),
    "another length": ("quiet", [0.5]),
}


def observation():
    return gym.make("MLAPD-v0", instances=[INSTANCE]).reset()[0]


@pytest.mark.parametrize("damage", DAMAGE)
def test_every_way_in_refuses_a_changed_observation(damage):
    key, values = DAMAGE[damage]
    broken = observation() | {key: np.array(values, np.float32)}
    policies = [
        Noadd(),
        Double(),
        Waterfall(),
        ServeAll(),
        Horizon(),
        Forecast(),
        pretrained(),
        pretrained("v1"),
    ]
    for policy in [*policies, NodewisePolicy(len), Shielded(Noadd())]:
        with pytest.raises(InputError, match="norm_obs=False"):
            policy.act(broken)
    for policy in policies:
        with pytest.raises(InputError, match="norm_obs=False"):
            policy.predict({key: np.stack([value] * 2) for key, value in broken.items()})


def test_a_situation_has_the_instances_own_units_and_builds_a_service():
    now = Situation(observation())
    assert (now.parent, now.cost, now.due, now.active) == ([-1, 0, 1, 1], [8, 4, 0.1, 1], [1], [1, 3, 2])
    assert now.slack == pytest.approx({1: 0, 3: 10, 2: 30}, rel=1e-5)
    assert (now.elapsed, now.mean_window) == pytest.approx((10, 37), rel=1e-5)
    assert now.typical_window == pytest.approx((10 * 38 * 50 * 50) ** 0.25, rel=1e-5)
    time = 10 + now.typical_window / 20
    assert now.arrival_rate == pytest.approx(np.array([5.2, 4.9, 1.3, 2.3]) / time, rel=1e-5)
    assert now.service_rate == pytest.approx([0.5 / time] * 4, rel=1e-5)
    assert (now.due_within(11), now.path(3), now.missing(3), now.extra_cost(3)) == ([1, 3], [0, 1, 3], [3], 1)
    now.add(3)
    assert (now.extra_cost(3), now.action().tolist()) == (0, [1, 1, 0, 1])


@pytest.mark.parametrize("windows", [1, 100, 10_000, 1_000_000])
def test_a_situations_times_are_as_close_as_its_docstring_says(windows):
    end = 3600.0 * windows
    steps = through_env(Noadd(), Instance(Tree([-1], [1]), [(0, 0, 3600), (0, end + 7, end + 3607)]))
    assert Situation(steps[-1][1]).elapsed == pytest.approx(end + 3607, rel=1e-6 + windows * 1e-7)
