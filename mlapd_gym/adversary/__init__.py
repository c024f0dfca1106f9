"""The search for the instance on which a policy does worst.

Start with `search`, which holds `stress`. Every instance that it tries is a `Pattern`. It takes the first
from `starts`, changes them with `mutations`, `pasts` and `predictions`, and judges them with `measures` and
`scoring`.
"""

from mlapd_gym.adversary.search import WorstCase, stress

__all__ = ["WorstCase", "stress"]
