"""The offline optimum, and bounds on it."""

from mlapd_gym.optimum.bounds import competitive_ratio, lower_bound
from mlapd_gym.optimum.solver import Optimum, solve

__all__ = ["Optimum", "competitive_ratio", "lower_bound", "solve"]
