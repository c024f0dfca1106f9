"""Training the tree policy: the run, its two methods, its data and its settings. `train` needs torch."""

from typing import TYPE_CHECKING, Any

from mlapd_agents.training.settings import Settings

if TYPE_CHECKING:
    from mlapd_agents.training.run import train

__all__ = ["Settings", "train"]


def __getattr__(name: str) -> Any:
    if name != "train":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mlapd_agents.training.run import train

    return train
