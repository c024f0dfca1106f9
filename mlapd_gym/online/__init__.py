"""The best online policy of a small workload, exactly."""

from mlapd_gym.online.policy import BestOnline
from mlapd_gym.online.solution import OnlineOptimum, solve_online

__all__ = ["BestOnline", "OnlineOptimum", "solve_online"]
