import copy
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector

from mlapd_gym import InputError
from mlapd_gym.workloads import prefetch
from support import CASES, awkward, pair, same, step_alike

SETUPS = [
    ("MLAPD-Mixed-v0", {"opt": "off"}),
    ("MLAPD-Random-v0", {"reward": "regret"}),
    ("MLAPD-Hard-v0", {"opt": "bound", "reward": "regret"}),
    ("MLAPD-v0", {"instances": [awkward(seed) for seed in range(7)]}),
]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize(("env_id", "options"), SETUPS)
def test_the_batched_env_equals_single_envs_step_for_step(env_id, options, mode):
    native, singles = pair(env_id, 4, mode, **options)
    assert sum(step_alike(native, singles, 120, seed)[0] for seed in (5, None, [9, 2, 2, 4])) > 8


def test_instances_drawn_ahead_are_those_drawn_on_the_spot_also_in_a_copy(monkeypatch):
    monkeypatch.setattr(prefetch, "MIN_ROWS", 12)
    monkeypatch.setattr(prefetch, "SHELVES", 36)
    native, singles = pair("MLAPD-Random-v0", 12, AutoresetMode.NEXT_STEP, opt="off")
    actions = np.ones(native.action_space.shape, np.int8)
    for seed in (0, 0, 1):
        assert same(native.reset(seed=seed)[0], singles.reset(seed=seed)[0])
        for step in range(150):
            native = copy.deepcopy(native) if step == 75 else native
            assert all(map(same, native.step(actions), singles.step(actions)))


def test_a_reset_mask_resets_only_those_envs():
    native, singles = pair("MLAPD-JRP-v0", 3, AutoresetMode.DISABLED, opt="off")
    results = []
    for envs in (native, singles):
        envs.reset(seed=0)
        envs.step(np.ones((3, 16), np.int8))
        results.append(envs.reset(options={"reset_mask": np.array([False, True, False])})[0])
    assert same(*results)


def test_forked_envs_work_after_the_parent_has_run_the_kernels():
    busy, native = gym.make_vec("MLAPD-JRP-v0", 2048), gym.make_vec("MLAPD-JRP-v0", 2)
    busy.reset(seed=0)  # Its thread is drawing while the workers fork.
    native.reset(seed=0)
    expected = native.step(np.ones((2, 16), np.int8))
    forked = gym.make_vec("mlapd_gym:MLAPD-JRP-v0", 2, "async")
    try:
        forked.reset(seed=0)
        assert all(map(same, expected, forked.step(np.ones((2, 16), np.int8))))
    finally:
        forked.close()


def test_gymnasiums_vector_wrappers_work():
    envs = vector.RecordEpisodeStatistics(gym.make_vec("MLAPD-JRP-v0", 4))
    envs = vector.NormalizeReward(vector.NormalizeObservation(vector.FlattenObservation(envs)))
    envs = vector.DictInfoToList(envs)
    envs.reset(seed=0)
    lasts = [
        info for _ in range(100) for info in envs.step(np.ones((4, 16), np.int8))[4] if "episode" in info
    ]
    assert len(lasts) >= 4
    assert all(info["episode"]["r"] == -info["cost"] and info["competitive_ratio"] >= 1 for info in lasts)


def test_returned_arrays_are_never_reused():
    envs = gym.make_vec("MLAPD-JRP-v0", 2, opt="off")
    envs.reset(seed=0)
    observation, rewards, _, _, info = envs.step(np.ones((2, 16)))
    kept = [
        {key: value.copy() for key, value in each.items()} for each in (observation, info, {"r": rewards})
    ]
    for _ in range(100):
        envs.step(np.zeros((2, 16)))
    assert all(map(same, kept, (observation, info, {"r": rewards})))


def test_bad_batches_are_refused():
    envs = gym.make_vec("MLAPD-JRP-v0", 2)
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(np.zeros((2, 16)))
    with pytest.raises(InputError, match="3 seeds for 2 envs"):
        envs.reset(seed=[1, 2, 3])
    envs.reset()
    with pytest.raises(InputError, match=r"shape \(2, 16\)"):
        envs.step(np.zeros(16))


FORKED = """
import gymnasium as gym, numpy as np, highspy, mlapd_gym, sys
instance = mlapd_gym.load_instance(sys.argv[1])  # Its optimum needs branching.
highs = highspy.Highs()
highs.silent()
highs.setOptionValue("threads", 4)
highs.run()
print(mlapd_gym.solve(instance).cost)
envs = gym.make_vec("MLAPD-v0", 2, "async", {"context": "fork"}, instances=[instance])
envs.reset(seed=0)
for episode in range(2):
    info = {}
    while "opt_cost" not in info:
        envs.step_async(np.zeros(envs.action_space.shape))
        info = envs.step_wait(timeout=60)[4]
    print(*info["opt_cost"], info["opt_exact"].all())
envs.close()
"""


def test_forked_envs_finish_episodes_that_need_branching_after_the_parent_has_solved():
    out = subprocess.check_output([sys.executable, "-c", FORKED, CASES / "fractional-lp.json"], text=True)
    assert out.split() == ["1355.0", *["1355.0", "1355.0", "True"] * 2]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [1, 5, 22])
def test_a_step_limit_cuts_episodes_as_the_time_limit_wrapper_does(mode, limit):
    native, singles = pair("MLAPD-JRP-v0", 3, mode, max_episode_steps=limit, reward="upfront", opt="bound")
    assert step_alike(native, singles, 70)[1] > 3


def test_an_envs_own_random_seed_repeats_its_episode():
    for env in (gym.make("MLAPD-JRP-v0"), gym.make_vec("MLAPD-JRP-v0", 3), gym.make("MLAPD-JRP-Nodewise-v0")):
        first = env.reset()[0]
        assert not same(first, env.reset()[0])
        assert same(first, env.reset(seed=env.np_random_seed)[0])


def test_without_copies_the_observation_is_the_same_until_the_next_step():
    lent, kept = (gym.make_vec("MLAPD-JRP-v0", 2, opt="off", copy=copy) for copy in (False, True))
    first = lent.reset(seed=1)[0]
    step_alike(lent, kept, 30)
    assert np.shares_memory(first["slack"], lent.step(np.ones((2, 16)))[0]["slack"])
