"""What a learner sees of a node: logs of ratios, which no unit of time or cost changes."""

from mlapd_gym.features.columns import COLUMNS, PACE_COLUMNS
from mlapd_gym.features.forest import Forest, forest

__all__ = ["COLUMNS", "PACE_COLUMNS", "Forest", "forest"]
