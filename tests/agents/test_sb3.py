import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from mlapd_agents import BatchedVecEnv, SB3Policy, TreePolicy
from mlapd_baselines import Waterfall
from mlapd_gym import run
from mlapd_gym.evaluation import compare
from mlapd_gym.workloads import PRESETS
from support import case, same

JRP = "mlapd_gym:MLAPD-JRP-v0"


def test_the_batched_vec_env_equals_dummy_vec_env():
    batched, dummy = BatchedVecEnv(JRP, 3), DummyVecEnv([lambda: gym.make(JRP)] * 3)
    assert batched.seed(4) == dummy.seed(4)
    assert same(batched.reset(), dict(dummy.reset()))
    ends = 0
    for actions in np.random.default_rng(0).integers(2, size=(150, 3, 16)):
        mine, theirs = batched.step(actions), dummy.step(actions)
        assert all(map(same, mine[:3], theirs[:3]))
        assert same(batched.env_method("action_masks"), dummy.env_method("action_masks"))
        for row in np.flatnonzero(mine[2]):
            assert same(mine[3][row], theirs[3][row])
            ends += 1
    assert ends > 3


@pytest.mark.parametrize(
    ("algorithm", "policy"),
    [
        (PPO, "MultiInputPolicy"),
        (A2C, "MultiInputPolicy"),
        (MaskablePPO, "MultiInputPolicy"),
        (PPO, TreePolicy),
        (A2C, TreePolicy),
    ],
)
def test_agents_learn_behind_wrappers_and_can_be_compared(algorithm, policy):
    env = VecNormalize(
        VecMonitor(BatchedVecEnv(JRP, 4, reward="regret", opt="off")), norm_obs=policy is not TreePolicy
    )
    model = algorithm(policy, env, n_steps=32, gamma=1.0, seed=0)
    untrained = SB3Policy(model).weights_digest
    model.learn(256)
    assert SB3Policy(model).weights_digest != untrained
    result = compare({"model": SB3Policy(model, env)}, [JRP, case("cascade")], episodes=2)
    assert (len(result.episodes), result.failures) == (3, [])


def test_a_saved_tree_policy_loads_and_acts_the_same(tmp_path):
    model = PPO(TreePolicy, gym.make(JRP, opt="off"), n_steps=64, policy_kwargs={"width": 8}, seed=0).learn(
        64
    )
    model.save(tmp_path / "model")
    instance = PRESETS["MLAPD-JRP-v0"].sample(0)
    assert run(SB3Policy(PPO.load(tmp_path / "model")), instance) == run(model.policy.export(), instance)


@pytest.mark.parametrize("kind", [DummyVecEnv, SubprocVecEnv])
def test_evaluate_policy_gives_waterfalls_costs(kind):
    env = make_vec_env(JRP, 2, seed=0, vec_env_cls=kind)
    try:
        returns, _ = evaluate_policy(Waterfall(), env, n_eval_episodes=4, return_episode_rewards=True)
    finally:
        env.close()
    instances = [PRESETS["MLAPD-JRP-v0"].sample(seed, episode) for seed in (0, 1) for episode in (0, 1)]
    assert sorted(returns) == sorted(-run(Waterfall(), instance).cost for instance in instances)
