"""Wrappers that give an MLAPD env other spaces or infos. Those for batched envs are in `vector`."""

from mlapd_gym.wrappers import vector
from mlapd_gym.wrappers.nodewise import Nodewise
from mlapd_gym.wrappers.single import Flat, Graph, NodeMatrix, RecentRequests, SteadyInfo

__all__ = ["Flat", "Graph", "NodeMatrix", "Nodewise", "RecentRequests", "SteadyInfo", "vector"]
