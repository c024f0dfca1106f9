"""Frozen suites: instances from a stream of their own, with each one's digest and proven optimum."""

import json
import math
from functools import cache
from pathlib import Path

from mlapd_gym.errors import InputError
from mlapd_gym.optimum import solve
from mlapd_gym.problem import Instance
from mlapd_gym.storage import PathLike, read_document, write_atomically
from mlapd_gym.workloads import PRESETS
from mlapd_gym.workloads.workload import SUITE_STREAM

FORMAT, VERSION = "mlapd-suite", 1
FOLDER = Path(__file__).with_name("suites")

# Each suite's presets and their episodes. A released entry never changes.
SUITES = {
    "standard-v1": {
        f"MLAPD-{name}-v0": 20 if name == "Large" else 200
        for name in ("JRP", "Path", "Tree", "Mixed", "Bursty", "Large", "Increasing", "Random")
    },
    "hard-v1": {"MLAPD-Hard-v0": 200},
    "logs-v1": {f"MLAPD-{name}-v0": 100 for name in ("Orders", "Tickets", "Shuttle", "Drift")},
    "hard-v2": {"MLAPD-Hard-v1": 200},
    "clocks-v1": {f"MLAPD-{name}-v0": 200 for name in ("Backlog", "Seasons")},
    "solved-v1": {f"MLAPD-Ticks{name}-v0": 200 for name in ("JRP", "Path", "Tree")},
}

Stored = dict[str, list[tuple[str, float]]]


def draw(suite: str, preset: str, episode: int) -> Instance:
    return PRESETS[preset].sample(list(SUITES[suite]).index(preset), episode, SUITE_STREAM)


@cache
def stored(suite: str) -> Stored:
    """For each preset, each episode's digest and optimum."""
    parts = read_document(FOLDER / f"{suite}.json", FORMAT, VERSION)["presets"]
    return {preset: [(digest, float(cost)) for digest, cost in rows] for preset, rows in parts.items()}


def checked(suite: str, preset: str, episode: int) -> tuple[Instance, float]:
    """An instance and its stored optimum, if the instance drawn here is the one that was frozen."""
    instance, (digest, optimum) = draw(suite, preset, episode), stored(suite)[preset][episode]
    if instance.digest != digest:
        raise InputError(
            f"{suite}/{preset}, episode {episode}: THE INSTANCE DIFFERS FROM THE FROZEN ONE (digest "
            f"{instance.digest[:12]}, stored {digest[:12]}), so results from this installation would not be "
            "comparable; reinstall mlapd-gym, and report it if this remains"
        )
    return instance, optimum


def solved(key: tuple[str, str, int]) -> tuple[tuple[str, str, int], tuple[str, float]]:
    """For the arguments of `draw`, what the suite's file should hold. An unproven optimum matches nothing."""
    instance = draw(*key)
    best = solve(instance)
    return key, (instance.digest, best.cost if best.exact else math.nan)


def write(path: PathLike, parts: Stored) -> None:
    """A suite's file, one episode to a line."""
    blocks = (
        f'"{preset}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]" for preset, rows in parts.items()
    )
    head = f'{{"format": "{FORMAT}", "version": {VERSION}, "presets": {{\n'
    write_atomically(path, head + ",\n".join(blocks) + "\n}}\n")
