"""Pictures of whole episodes. Importing this loads matplotlib."""

from mlapd_gym.pictures.animation import save_animation
from mlapd_gym.pictures.timeline import save_timeline

__all__ = ["save_animation", "save_timeline"]
