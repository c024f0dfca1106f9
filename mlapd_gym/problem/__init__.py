"""The problem: trees, instances, schedules and their files."""

from mlapd_gym.problem.files import load_instance, save_instance
from mlapd_gym.problem.instance import Instance, Request
from mlapd_gym.problem.schedule import InvalidScheduleError, Schedule, Service, verify
from mlapd_gym.problem.tree import Tree

__all__ = [
    "Instance",
    "InvalidScheduleError",
    "Request",
    "Schedule",
    "Service",
    "Tree",
    "load_instance",
    "save_instance",
    "verify",
]
