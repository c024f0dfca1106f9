"""`train`: a run of either method on the tree policy, with validation, checkpoints and resuming."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from torch.utils.tensorboard import SummaryWriter

from mlapd_agents import folder
from mlapd_agents.learned import Learned, load_policy
from mlapd_agents.ppo import Proximal
from mlapd_agents.rollouts import Rollouts
from mlapd_agents.settings import Settings
from mlapd_agents.tree_policy import TreePolicy
from mlapd_agents.validation import Validation, split
from mlapd_gym import InputError
from mlapd_gym.evaluation.targets import Given, named
from mlapd_gym.features.columns import NEWEST
from mlapd_gym.interrupts import plain_interrupts
from mlapd_gym.simulation.observation import observation_space
from mlapd_gym.storage import PathLike, exclusive, package_versions

Description = dict[str, Any]

GENTLE = 0.05  # The share of the learning rate for weights that are good already.


def train(
    targets: Sequence[Given] | Mapping[str, Given],
    out: PathLike,
    settings: Settings | None = None,
    progress: Callable[[Description], Any] = lambda description: None,
    *,
    start: Learned | None = None,
) -> Learned:
    """Train in the folder `out`, or go on where a run there stopped. Returns the best policy.

    A run begins with the weights of `start`, such as `pretrained()`, if given, and then takes their width.
    """
    out, settings, targets = Path(out), settings or Settings(), named(targets)
    if not isinstance(start, Learned | None):
        raise InputError(
            f"training can start from `pretrained` or a training folder, not {type(start).__name__}"
        )
    method = settings.method or ("ppo" if settings.tunes_ppo else "rollouts")
    settings = replace(settings, width=start.width) if start else settings
    data = split(targets, settings.validation_episodes)
    description: Description = {
        "targets": list(targets),
        "targets_sha256": data.digest,
        "seed": settings.seed,
        "settings": asdict(settings) | {"method": method},
        "start": start and start.weights_digest,
        "features": start.features if start else 1 if method == "ppo" else NEWEST,
        "steps": 0,
        "seconds": 0.0,
        "best": None,
        "history": [],
    }
    with exclusive(out):
        saved, description = _resume(out, description, settings)
        begun = time.monotonic() - description["seconds"]
        validation = Validation(data.validation)
        description["versions"] = package_versions("torch", "stable-baselines3")
        description["validation"] = {
            "episodes": len(data.validation),
            "held_out": data.held_out,
            "opt_exact": validation.exact,
            "waterfall": validation.waterfall,
        }
        # Seeds are scrambled, so that neither `compare` nor a resumed run meets the same episodes.
        seeds = np.random.SeedSequence([settings.seed, description["steps"]])
        torch_seed, env_seed = seeds.generate_state(2, np.uint64).tolist()
        torch.manual_seed(torch_seed)
        policy, best = _policy(settings.width, description["features"], start, saved), saved.get("best")
        kind = Proximal if description["settings"]["method"] == "ppo" else Rollouts
        learner = kind(policy, data.training, settings, env_seed >> 2)
        mark = "" if validation.exact else "_to_lower_bound"

        def validate(losses: dict[str, float]) -> None:
            nonlocal best
            entry = {key: description[key] for key in ("steps", "seconds")}
            entry["ratio"] = validation.mean_ratio(policy.export())
            description["history"].append(entry)
            if settings.keep_last or not description["best"] or entry["ratio"] < description["best"]["ratio"]:
                description["best"], best = entry, policy.actor_weights()
            _save(out, policy, best, description)
            curves = {
                f"validation/ratio{mark}": entry["ratio"],
                f"validation/waterfall{mark}": validation.waterfall,
            }
            for name, value in (curves | losses).items():
                board.add_scalar(name, value, entry["steps"])
            board.flush()

        with closing(SummaryWriter(out / "tensorboard")) as board, plain_interrupts():
            try:
                if start and not description["history"]:
                    validate({})  # Given weights are a candidate too.
                while (before := description["steps"]) < settings.steps:
                    rate = settings.learning_rate * (1 - before / settings.steps)
                    losses = learner.update(GENTLE * rate if start else rate)
                    steps = before + settings.envs * settings.rollout
                    description |= {"steps": steps, "seconds": round(time.monotonic() - begun, 1)}
                    if steps >= settings.steps or steps % settings.validate_every < steps - before:
                        validate(losses)
                    progress(description)
                latest = description["best"] if settings.keep_last else description["history"][-1:]
                if (
                    not latest
                    or (latest if settings.keep_last else latest[0])["steps"] < description["steps"]
                ):
                    validate({})
            finally:
                _save(out, policy, best, description)
    return load_policy(out)


def _policy(width: int, features: int, start: Learned | None, saved: dict[str, folder.Arrays]) -> TreePolicy:
    def tensors(arrays: folder.Arrays) -> dict[str, torch.Tensor]:
        return {name: torch.tensor(value) for name, value in arrays.items()}

    policy = TreePolicy(observation_space(1), spaces.MultiBinary(1), lambda _: 0.0, width, features=features)
    if saved:
        policy.load_state_dict(tensors(saved["latest"]))
        moments = {int(group): tensors(arrays) for group, arrays in saved.items() if group.isdigit()}
        policy.optimizer.load_state_dict(policy.optimizer.state_dict() | {"state": moments})
    elif start:
        policy.actor.load_state_dict(tensors(start.weights))
    return policy


def _resume(out: Path, new: Description, settings: Settings) -> tuple[dict[str, folder.Arrays], Description]:
    if not (out / folder.CHECKPOINT).exists():
        if (out / folder.DESCRIPTION).exists() or (out / folder.WEIGHTS).exists():
            raise InputError(f"{out}: holds a policy but no checkpoint to resume from; choose another folder")
        return {}, new
    if (out / folder.DESCRIPTION).exists():
        folder.read_description(out)  # Refuses a newer version.
    saved, old = folder.read_checkpoint(out)
    old = {"features": 1, "start": None} | old  # What the format's version 1 left unsaid.
    method = old["settings"].setdefault("method", "ppo")
    new["settings"]["method"] = settings.method or method
    if old["start"] != new["start"]:
        raise InputError(f"{out}: holds a run that started from other weights; choose another folder")
    for name, value in new["settings"].items():
        if name not in ("steps", "keep_last") and (was := old["settings"][name]) != value:
            raise InputError(f"{out}: holds a run with {name}={was}, not {value}; choose another folder")
    if old["targets_sha256"] != new["targets_sha256"]:
        raise InputError(f"{out}: holds a run on other targets, {old['targets']}; choose another folder")
    return saved, old | {"settings": new["settings"]}


def _save(out: Path, policy: TreePolicy, best: folder.Arrays | None, description: Description) -> None:
    best = best or policy.actor_weights()
    groups = {"best": best, "latest": {name: value.numpy() for name, value in policy.state_dict().items()}}
    for index, moments in policy.optimizer.state_dict()["state"].items():
        groups[str(index)] = {name: value.numpy() for name, value in moments.items()}
    folder.write_checkpoint(out, groups, description)
    folder.write_weights(out, best)
    folder.write_description(out, description)
