"""What the names of policies and targets on the command line stand for."""

import os
import re
import sys
from collections.abc import Callable
from functools import partial
from pkgutil import resolve_name
from typing import Any

from mlapd_agents import load_policy, pretrained
from mlapd_agents.folder import DESCRIPTION
from mlapd_agents.learned import RELEASES
from mlapd_baselines import (
    Double,
    Forecast,
    Guarded,
    Horizon,
    Noadd,
    PacedForecast,
    ServeAll,
    Shielded,
    Waterfall,
)
from mlapd_gym.errors import InputError, unknown
from mlapd_gym.evaluation.targets import Given
from mlapd_gym.evaluation.tasks import Entrant, checked_policy, fresh
from mlapd_gym.online import BestOnline
from mlapd_gym.simulation.play import Policy

# Each shipped policy's name, what makes it, and its line in `mlapd list`.
SHIPPED: dict[str, tuple[Callable[[], Policy], str]] = {
    "noadd": (Noadd, "Sends the due paths alone"),
    "double": (Double, "Adds requests until the cost would double"),
    "waterfall": (Waterfall, "Each node sent spends its own cost on the requests below it"),
    "serve-all": (ServeAll, "Sends all that is active"),
    "horizon": (Horizon, "Sends what is due soon; horizon:MULTIPLE sets how soon"),
    "forecast": (Forecast, "Weighs waiting against serving by the rates so far"),
    "forecast:paced": (PacedForecast, "The same, by the rates at the present pace"),
    "pretrained": (pretrained, f"The learned policy; pretrained:{'|'.join(RELEASES)} names a release"),
    "best-online": (BestOnline, "The best online policy, on a Ticks workload such as those of solved-v1"),
}
ALL = [*(name for name in SHIPPED if name != "best-online"), "shielded:pretrained"]
DEFAULTS = [name for name in ALL if ":" not in name]
SUPERVISORS: dict[str, Callable[..., Policy]] = {"guarded": Guarded, "shielded": Shielded}
POLICY_HELP = (
    f"{', '.join(SHIPPED)}, pretrained:RELEASE, horizon:MULTIPLE, shielded:[ALLOWANCE:]NAME, "
    "guarded:[EPSILON:]NAME, a training folder, or module:callable."
)
REFERENCE = re.compile(r"[^\W\d][\w.]*:[^\W\d][\w.]*")


def expanded(chosen: list[str] | None) -> list[str]:
    """With none chosen, the plain shipped policies. `all` adds the paced Forecast and the shield,
    unless a training folder has that name."""
    every = ["all"] if os.path.isfile(os.path.join("all", DESCRIPTION)) else ALL
    return [name for each in chosen or DEFAULTS for name in (every if each == "all" else [each])]


def is_shipped(name: str) -> bool:
    return re.sub(r"^((shielded|guarded):([\d.]+:)?)*|:(v\d+|[\d.]+)$", "", name) in SHIPPED


def entrant(name: str) -> Entrant:
    """A policy, or a user's function that makes one."""
    head, _, rest = name.partition(":")
    if name in SHIPPED:
        return SHIPPED[name][0]()
    if head == "pretrained" and rest:
        return pretrained(rest)
    if head == "horizon":
        return Horizon(_number(name, rest))
    if head in SUPERVISORS and rest:
        number, _, inner = rest.partition(":")
        if inner and re.fullmatch(r"[-+.\d][-+.\de]*", number):
            return partial(_supervised, SUPERVISORS[head], entrant(inner), _number(name, number))
        return partial(_supervised, SUPERVISORS[head], entrant(rest))
    if os.path.isdir(name):
        return load_policy(name)
    if os.path.isfile(name):
        raise InputError(
            f"{name}: a policy is a training folder, not a file; wrap other models in a module:callable"
        )
    if REFERENCE.fullmatch(name):
        return _imported(name)
    raise unknown(
        "policy", name, [*SHIPPED, "shielded:NAME", "guarded:NAME", "a training folder", "module:callable"]
    )


def policy(name: str) -> Policy:
    return checked_policy(name, entrant(name))


def targets(names: list[str]) -> dict[str, Given]:
    """`module:attribute` names a user's own workload. Other targets stay names."""
    return {
        name: _imported(name) if REFERENCE.fullmatch(name) and not os.path.exists(name) else name
        for name in names
    }


def _supervised(kind: Callable[..., Policy], inner: Entrant, *setting: float) -> Policy:
    return kind(fresh(inner), *setting)


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"the policy {name!r}: {text!r} is not a number") from None


def _imported(reference: str) -> Any:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return resolve_name(reference)
    except Exception as error:
        raise InputError(f"{reference}: cannot be imported: {type(error).__name__}: {error}") from error
