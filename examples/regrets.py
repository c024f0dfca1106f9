"""Train an agent where the best online policy is known, and list its costliest decisions beside the best.

python examples/regrets.py [STEPS]
"""

import sys

from stable_baselines3 import PPO

from mlapd_agents import BatchedVecEnv, SB3Policy
from mlapd_gym import run, solve_online
from mlapd_gym.evaluation import mean_interval
from mlapd_gym.workloads import PRESETS

if __name__ == "__main__":
    env = BatchedVecEnv("MLAPD-TicksJRP-Nodewise-v0", 64, opt="off")
    model = PPO("MlpPolicy", env, gamma=1.0, n_steps=128, batch_size=512, n_epochs=4, seed=10**6)
    agent = SB3Policy(model.learn(int(sys.argv[1]) if sys.argv[1:] else 300_000))

    workload = PRESETS["MLAPD-TicksJRP-v0"]
    best, gaps, decisions = solve_online(workload), [], []
    for seed in range(50):  # Far from the training's seeds.
        schedule = run(agent, instance := workload.sample(seed)).schedule
        regrets = best.regrets(instance, schedule)
        gaps.append(regrets.sum() / best.expected_cost)
        decisions += zip(
            regrets, [seed] * len(schedule), schedule, best.best_services(instance, schedule), strict=True
        )

    gap, (low, high) = mean_interval(gaps)
    print(f"The agent pays {gap:.1%} [{low:.1%}, {high:.1%}] more than the best online policy.")
    for regret, seed, sent, better in sorted(decisions, reverse=True)[:5]:
        print(
            f"seed {seed}, tick {sent.time:.0f}: sent {sent.nodes}, best {better.nodes}, regret {regret:.1f}"
        )
