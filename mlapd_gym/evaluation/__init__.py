"""Comparing policies: targets, suites, statistics, reports, and the search for worst cases."""

from mlapd_gym.evaluation.comparison import compare, load_results
from mlapd_gym.evaluation.results import Comparison
from mlapd_gym.evaluation.statistics import interquartile_mean, mean_interval
from mlapd_gym.evaluation.stress import WorstCase, stress

__all__ = [
    "Comparison",
    "WorstCase",
    "compare",
    "interquartile_mean",
    "load_results",
    "mean_interval",
    "stress",
]
