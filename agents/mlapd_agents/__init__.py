"""The learned policies: the shipped models, their training, and adapters for models of your own.

The names in `__all__` can be imported without torch. The others need the `train` extra, and are imported
when they are first used.
"""

from importlib import import_module
from typing import Any

from mlapd_agents.adapter import SB3Policy
from mlapd_agents.learned import load_policy, pretrained
from mlapd_agents.nodewise import NodewisePolicy
from mlapd_agents.show_predictions import ShowPredictions
from mlapd_agents.training.settings import Settings
from mlapd_gym.errors import missing_extra

__all__ = ["NodewisePolicy", "SB3Policy", "Settings", "ShowPredictions", "load_policy", "pretrained"]

# Each public name that needs torch, and the module that has it.
_NEEDS_TORCH = {
    "BatchedVecEnv": "mlapd_agents.vec_env",
    "LogScores": "mlapd_agents.vec_env",
    "MessagePassingPolicy": "mlapd_agents.message_passing",
    "SubtreeDistribution": "mlapd_agents.distribution",
    "TreeBatch": "mlapd_agents.tree_batch",
    "TreePolicy": "mlapd_agents.tree_policy",
    "train": "mlapd_agents.training",
}


def __getattr__(name: str) -> Any:
    """Import a name that needs torch, or say which extra to install."""
    if name not in _NEEDS_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        module = import_module(_NEEDS_TORCH[name])
        return getattr(module, name)
    except ImportError as error:
        raise missing_extra("training", "train") from error
