import numpy as np
import pytest

from mlapd_gym import InputError
from mlapd_gym.evaluation import interquartile_mean, mean_interval
from mlapd_gym.evaluation.statistics import summarise


def test_the_interval_agrees_with_the_normal_one_on_a_large_sample():
    values = np.random.default_rng(0).normal(5, 2, 400)
    mean, interval = mean_interval(values)
    assert mean == pytest.approx(values.mean())
    assert np.array(interval) - mean == pytest.approx(np.array([-1.96, 1.96]) * values.std() / 20, rel=0.05)


def test_one_value_has_no_interval():
    assert mean_interval([2.0]) == (2.0, None)
    with pytest.raises(InputError, match="finite"):
        mean_interval([1.0, np.nan])


def test_the_interquartile_mean_drops_both_outer_quarters():
    assert interquartile_mean([[1, 2, 3, 4], [5, 6, 7, 800]]).value == 4.5


def test_its_bootstrap_draws_runs_within_tasks_and_never_across():
    assert interquartile_mean([[1, 10, 100, 1000]] * 3) == (55, (55, 55))
    low, high = interquartile_mean([[1, 10, 100, 1000], [1, 12, 102, 1000]]).interval
    assert (low, high) == (55, 57)


def test_differences_are_paired_by_episode():
    def rows(ratios):
        fixed = {"target": "t", "policy": "p", "opt_lower_bound": 1.0, "opt_exact": True}
        return [fixed | {"cost": ratio, "competitive_ratio": ratio} for ratio in ratios]

    row = summarise(rows([1.0, 5.0, 9.0]), rows([1.5, 5.5, 9.5]))
    assert (row["difference"], row["difference_interval"], row["worst_ratio"]) == (-0.5, (-0.5, -0.5), 9)
    row = summarise(rows([1, 2, 3, 4]), rows([2, 2, 1, 1]))
    assert (row["wins"], row["ties"], row["losses"]) == (1, 1, 2)
