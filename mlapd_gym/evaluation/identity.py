"""What tells one policy from another in a manifest."""

import hashlib
import inspect
from contextlib import suppress
from pathlib import Path
from typing import Any

from mlapd_gym.evaluation.statistics import Row

SHIPPED = ("mlapd_gym", "mlapd_baselines", "mlapd_agents")


def describe(policy: Any) -> Row:
    """Its class, its arguments, and digests of weights and code."""
    kind = type(policy)
    description: Row = {"class": f"{kind.__module__}.{kind.__qualname__}"}
    with suppress(TypeError, ValueError):
        for name in inspect.signature(kind).parameters:
            value = getattr(policy, name, None)
            if hasattr(value, "act") or isinstance(value, bool | int | float | str):
                description.setdefault("arguments", {})[name] = (
                    describe(value) if hasattr(value, "act") else str(value)
                )
    if hasattr(policy, "weights_digest"):
        description["weights_sha256"] = str(policy.weights_digest)
    if kind.__module__.startswith(SHIPPED) and getattr(policy, "release", None):
        description["release"] = policy.release
    if kind.__module__.partition(".")[0] not in SHIPPED:
        with suppress(OSError, TypeError):
            description["source_sha256"] = hashlib.sha256(
                Path(inspect.getfile(kind)).read_bytes()
            ).hexdigest()
    return description


def is_same(old: Any, new: Any) -> bool:
    """Whether two descriptions agree. An old one lacks `release`, which the weights' digest implies."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(is_same(old.get(key), new.get(key)) for key in (old | new).keys() - {"release"})
    return old == new
