"""The learned policy. `pretrained` and `load_policy` need no torch; the rest needs the `train` extra."""

from importlib import import_module
from typing import Any

from mlapd_agents.adapter import SB3Policy
from mlapd_agents.learned import load_policy, pretrained
from mlapd_agents.nodewise import NodewisePolicy
from mlapd_agents.training.settings import Settings
from mlapd_gym.errors import missing_extra

__all__ = ["NodewisePolicy", "SB3Policy", "Settings", "load_policy", "pretrained"]

_WITH_TORCH = {
    "BatchedVecEnv": "vec_env",
    "LogScores": "vec_env",
    "SubtreeDistribution": "distribution",
    "TreePolicy": "tree_policy",
    "train": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _WITH_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f"{__name__}.{_WITH_TORCH[name]}"), name)
    except ImportError as error:
        raise missing_extra("training", "train") from error
