import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mlapd_baselines import Noadd, ServeAll, Waterfall
from mlapd_gym import InputError, Instance, Tree, run, solve
from mlapd_gym.workloads import PRESETS
from support import Coin, awkward, case, play, same, scaled, through_env

WHOLE_EVENT_IDS = ("MLAPD-v0", "MLAPD-Predictions-v0", *PRESETS)
IDS = [name.replace("-v", kind) for name in WHOLE_EVENT_IDS for kind in ("-v", "-Nodewise-v")]


@pytest.mark.parametrize("env_id", IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*MLAPD-Hard.* is out of date")  # Gymnasium's, as there is a v1.
        check_env(gym.make(env_id).unwrapped)
        check_for_sb3(gym.make(env_id))


def test_cost_rewards_sum_to_minus_the_verified_cost():
    for instance in (awkward(seed, requests=30) for seed in range(100)):
        steps = through_env(Coin(), instance)
        assert (
            -sum(reward for _, _, reward, _ in steps) == steps[-1][-1]["cost"] == run(Coin(), instance).cost
        )
        fractional = scaled(instance, costs=0.1)
        assert through_env(Coin(), fractional, opt="off")[-1][-1]["cost"] == run(Coin(), fractional).cost


def test_regret_is_one_affine_function_of_cost_for_all_policies_and_units():
    instance = PRESETS["MLAPD-Mixed-v0"].sample(0)

    def outcome(policy, instance):
        steps = through_env(policy, instance, reward="regret", opt="off")
        return steps[-1][-1]["cost"], sum(reward for _, _, reward, _ in steps)

    costs, returns = np.array(
        [outcome(policy, instance) for policy in (Noadd(), ServeAll(), Waterfall(), Coin())]
    ).T
    line = np.polyfit(costs, returns, 1)
    assert line[0] < 0
    assert np.polyval(line, costs) == pytest.approx(returns)
    assert outcome(Noadd(), scaled(instance, costs=1024))[1] == returns[0]


def test_a_service_is_the_smallest_subtree_over_due_and_selected_active_nodes():
    instance = Instance(Tree([-1, 0, 1, 0, 0], [1, 2, 4, 8, 16]), [(2, 0, 9), (3, 0, 1), (4, 5, 9)])
    for action, sent in (
        ([0, 0, 0, 0, 0], [0, 3]),
        ([0, 1, 0, 0, 1], [0, 3]),
        ([0, 0, 1, 0, 0], [0, 1, 2, 3]),
    ):
        env = gym.make("MLAPD-v0", instances=[instance])
        env.reset()
        assert env.unwrapped.action_masks().reshape(-1, 2).tolist() == [
            [1, 0],
            [1, 0],
            [1, 1],
            [0, 1],
            [1, 0],
        ]
        assert env.step(action)[4]["service"].nonzero()[0].tolist() == sent


def test_the_opt_modes_never_flatter():
    instance = PRESETS["MLAPD-Mixed-v0"].sample(0)
    exact, bound, off = (
        through_env(Waterfall(), instance, opt=mode)[-1][-1] for mode in ("exact", "bound", "off")
    )
    assert exact["opt_exact"] is True
    assert exact["competitive_ratio"] == exact["cost"] / solve(instance).cost
    assert bound["opt_exact"] is False
    assert bound["competitive_ratio"] > exact["competitive_ratio"]
    assert off.keys() == {"service", "cost"}
    hurried = through_env(Waterfall(), instance, opt_time_limit=1e-9)[-1][-1]
    assert not hurried["opt_exact"]
    assert (
        hurried["competitive_ratio"]
        == hurried["cost"] / hurried["opt_lower_bound"]
        > exact["competitive_ratio"]
    )


def test_zero_over_zero_is_one():
    assert through_env(Noadd(), Instance(Tree([-1], [0]), [(0, 0, 0)]))[-1][-1]["competitive_ratio"] == 1


def test_the_seed_alone_fixes_each_episode():
    def digests(policy):
        env = gym.make("MLAPD-Random-v0", opt="off")
        return [
            list(play(env, policy, seed=seed)) and env.unwrapped.instance.digest for seed in (3, None, None)
        ]

    assert digests(Noadd()) == digests(ServeAll())


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_goes_on_alike_and_apart(clone):
    env = gym.make("MLAPD-Mixed-v0", reward="regret")
    env.reset(seed=0)
    env.step(np.ones(31))
    twin = clone(env)

    def rest(env):
        steps = [env.step(np.zeros(31))]
        while not steps[-1][2]:
            steps.append(env.step(np.zeros(31)))
        return [part for step in steps for part in step] + [env.reset()[0]]

    assert all(same(one, other) for one, other in zip(rest(env), rest(twin), strict=True))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rewards": "cost"}, "unknown option 'rewards'; did you mean 'reward'"),
        ({"reward": "regrett"}, "did you mean 'regret'"),
        ({"opt": "none"}, "unknown opt mode"),
        ({"max_nodes": 30}, "31 nodes, more than max_nodes=30"),
        ({"instances": []}, "empty"),
        ({"instances": [case("cascade")], "workload": "MLAPD-JRP-v0"}, "not both"),
        ({"workload": 3}, "sample"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make("MLAPD-v0", **options)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (np.zeros(30), "shape"),
        (np.zeros((1, 31)), "shape"),
        (np.full(31, np.nan), "NaN"),
        (np.full(31, 0.5), "0 or 1"),
        (["1"] * 31, "numbers"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, cause):
    env = gym.make("MLAPD-Mixed-v0").unwrapped
    env.reset(seed=0)
    before = env.active_requests
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert env.active_requests == before


def test_a_step_after_the_end_is_refused():
    env = gym.make("MLAPD-v0", instances=[case("single-node")])
    list(play(env, Noadd()))
    with pytest.raises(gym.error.ResetNeeded, match="after the end"):
        env.step([0])


def test_ansi_shows_the_tree_and_spells_out_control_characters():
    tree = Tree([-1, 0], [4, 1], ["hub", "\x1b[2Jshop"])
    env = gym.make("MLAPD-v0", instances=[Instance(tree, [(0, 0, 1), (1, 0, 3)])], render_mode="ansi")
    env.reset()
    assert env.render().splitlines()[1:3] == [
        "- hub (cost 4): 1 active, DUE",
        r"  - \x1b[2Jshop (cost 1): 1 active, due in 2",
    ]


def test_the_core_loads_neither_torch_nor_matplotlib():
    code = """
import sys, mlapd_gym, mlapd_gym.cli, mlapd_agents
mlapd_gym.run(mlapd_agents.pretrained(), mlapd_gym.workloads.PRESETS["MLAPD-JRP-v0"].sample(0))
print(sorted({"torch", "matplotlib"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_an_unknown_keyword_is_also_pythons_own_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make("MLAPD-v0", frameskip=1)
