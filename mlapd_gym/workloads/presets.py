"""The table of presets."""

from mlapd_gym.workloads import hard, parts
from mlapd_gym.workloads.workload import Generated, Source, Workload

PRESETS: dict[str, Source] = {
    "MLAPD-JRP-v0": Workload(parts.levels(15), parts.flat, parts.two_speed()),
    "MLAPD-Path-v0": Workload(parts.levels(*[1] * 15), parts.flat, parts.two_speed()),
    "MLAPD-Tree-v0": Workload(parts.levels(3, 3, 2), parts.halving, parts.steady(12)),
    "MLAPD-Mixed-v0": Workload(parts.levels(3, 3, 2), parts.flat, parts.two_speed()),
    "MLAPD-Bursty-v0": Workload(parts.levels(*[2] * 5), parts.halving, parts.bursts()),
    "MLAPD-Large-v0": Workload(parts.levels(5, 5, 8), parts.halving, parts.steady(60, 1000)),
    "MLAPD-Increasing-v0": Workload(parts.levels(3, 3, 2), parts.increasing, parts.steady(12)),
    "MLAPD-Random-v0": Workload(parts.random_shape(64), parts.any_costs, parts.any_requests()),
    "MLAPD-Hard-v0": Generated(hard.any_family, max_nodes=64),
}
CORE_PRESETS = tuple(PRESETS)[:5]
