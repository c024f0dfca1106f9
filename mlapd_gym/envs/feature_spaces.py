"""The spaces of the nodes' features, for the nodewise envs and for the wrappers that show features."""

import numpy as np
from gymnasium import spaces

from mlapd_gym.errors import check_integer
from mlapd_gym.features.columns import MAX_FEATURES_VERSION, WIDTHS

# The version of the features, unless another is asked for. It fixes the observation space of the nodewise
# IDs, so it cannot change.
DEFAULT_FEATURES = 2

# A feature is half the logarithm of a ratio that is clipped to [1e-4, 1e4], so its size is at most 4.61.
FEATURE_LIMIT = 5


def feature_count(version: int) -> int:
    """Return how many features a node has in this version of them."""
    return WIDTHS[check_integer("the features' version", version, 1, MAX_FEATURES_VERSION)]


def feature_box(shape: tuple[int, ...]) -> spaces.Box:
    """Return the space of an array of features with this shape."""
    return spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, shape, np.float32)


def node_feature_space(version: int) -> spaces.Box:
    """Return the space of one node's features."""
    return feature_box((feature_count(version),))
