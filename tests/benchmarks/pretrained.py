"""`pretrained()` against its rivals on the core presets of `standard-v1`, paired by episode.

python tests/benchmarks/pretrained.py
"""

import numpy as np

from mlapd_agents import pretrained
from mlapd_baselines import Double, Guarded, Horizon, Waterfall
from mlapd_gym.evaluation import compare, mean_interval
from mlapd_gym.workloads import CORE_PRESETS

MULTIPLES = 0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.85, 1, 1.5, 2, 3, 5, 10, 100


def tuned_multiple(preset):
    """Horizon's best on 200 episodes that are not in the suite."""
    summary = compare({str(each): Horizon(each) for each in MULTIPLES}, [preset], episodes=200).summary
    return float(min(summary, key=lambda row: row["mean_ratio"])["policy"])


def paired(differences):
    mean, (low, high) = mean_interval(differences)
    return f"{mean:+.3f} [{low:+.3f}, {high:+.3f}]"


if __name__ == "__main__":
    print("preset | vs Waterfall | vs Double | vs tuned Horizon | multiple | excess removed | guard adds")
    shares = []
    for preset in CORE_PRESETS:
        multiple, target = tuned_multiple(preset), f"standard-v1/{preset}"
        rivals = {"waterfall": Waterfall(), "double": Double(), "horizon": Horizon(multiple)}
        groups = compare(
            {"own": pretrained(), "guarded": Guarded(pretrained(), 0.5), **rivals}, [target]
        ).groups
        ratios = {
            name: np.array([row["competitive_ratio"] for row in rows]) for (_, name), rows in groups.items()
        }
        shares.append((ratios["waterfall"] - ratios["own"]).mean() / (ratios["waterfall"].mean() - 1))
        differences = (paired(ratios["own"] - ratios[name]) for name in rivals)
        extra = (ratios["guarded"] / ratios["own"]).mean() - 1
        print(preset, *differences, f"{multiple:g}", f"{shares[-1]:.0%}", f"{extra:+.2%}", sep=" | ")
    print(f"excess removed, on average: {np.mean(shares):.1%}")
