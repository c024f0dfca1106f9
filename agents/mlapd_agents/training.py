"""`train`: PPO on the tree policy, with validation, checkpoints and resuming."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from torch.utils import tensorboard  # noqa: F401  (SB3 would only assert that it is there.)

from mlapd_agents import folder
from mlapd_agents.learned import Learned, load_policy
from mlapd_agents.settings import Settings
from mlapd_agents.tree_policy import TreePolicy
from mlapd_agents.validation import Validation, split
from mlapd_agents.vec_env import BatchedVecEnv
from mlapd_gym import InputError
from mlapd_gym.evaluation.targets import Given, named
from mlapd_gym.jit import plain_interrupts
from mlapd_gym.storage import PathLike, exclusive, package_versions
from mlapd_gym.workloads.workload import Source

Description = dict[str, Any]


def train(
    targets: Sequence[Given] | Mapping[str, Given],
    out: PathLike,
    settings: Settings | None = None,
    progress: Callable[[Description], Any] = lambda description: None,
) -> Learned:
    """Train in the folder `out`, or go on where a run there stopped. Returns the best policy."""
    out, settings, targets = Path(out), settings or Settings(), named(targets)
    data = split(targets, settings.validation_episodes)
    description: Description = {"targets": list(targets), "targets_sha256": data.digest}
    description |= {"seed": settings.seed, "settings": asdict(settings)}
    description |= {"steps": 0, "seconds": 0.0, "best": None, "history": []}
    with exclusive(out):
        saved, description = _resume(out, description)
        begun = time.monotonic() - description["seconds"]
        validation = Validation(data.validation)
        description["versions"] = package_versions("torch", "stable-baselines3")
        description["validation"] = {
            "episodes": len(data.validation),
            "held_out": data.held_out,
            "opt_exact": validation.exact,
            "waterfall": validation.waterfall,
        }
        model = _model(data.training, settings, description["steps"])
        policy, best = cast(TreePolicy, model.policy), saved.get("best")
        _restore(policy, saved)
        model.set_logger(Logger(None, [TensorBoardOutputFormat(str(out / "tensorboard"))]))
        mark = "" if validation.exact else "_to_lower_bound"
        with closing(model.logger), plain_interrupts():
            try:
                while model.num_timesteps < settings.steps:
                    before, steps = model.num_timesteps, _update(model, settings)
                    description |= {"steps": steps, "seconds": round(time.monotonic() - begun, 1)}
                    if steps >= settings.steps or steps % settings.validate_every < steps - before:
                        entry = {key: description[key] for key in ("steps", "seconds")}
                        entry["ratio"] = validation.mean_ratio(policy.export())
                        description["history"].append(entry)
                        if not description["best"] or entry["ratio"] < description["best"]["ratio"]:
                            description["best"], best = entry, policy.actor_weights()
                        _save(out, policy, best, description)
                        model.logger.record(f"validation/ratio{mark}", entry["ratio"])
                        model.logger.record(f"validation/waterfall{mark}", validation.waterfall)
                        model.logger.dump(steps)
                    progress(description)
            finally:
                _save(out, policy, best, description)
    return load_policy(out)


def _update(model: PPO, settings: Settings) -> int:
    """One rollout, and one pass over it. Returns the steps so far."""
    rate = settings.learning_rate * (1 - model.num_timesteps / settings.steps)
    model.lr_schedule = lambda _: rate
    model.learn(settings.envs * settings.rollout, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
    return model.num_timesteps


def _model(source: Source, settings: Settings, steps: int) -> PPO:
    """Seeds are scrambled, so that neither `compare` nor a resumed run meets the same episodes."""
    seeds = np.random.SeedSequence([settings.seed, steps])
    torch_seed, env_seed = seeds.generate_state(2, np.uint64).tolist()
    torch.manual_seed(torch_seed)
    np.random.seed(torch_seed % 2**32)  # noqa: NPY002  (SB3 shuffles its batches with it.)
    env = BatchedVecEnv("MLAPD-v0", settings.envs, workload=source, reward="regret", opt="off")
    env.seed(env_seed >> 2)
    model = PPO(
        TreePolicy,  # type: ignore[arg-type]
        env,
        n_steps=settings.rollout,
        batch_size=min(settings.batch, settings.envs * settings.rollout),
        n_epochs=1,  # Fresh steps cost less than a second look at old ones.
        gamma=1.0,  # Discounting would reward putting services off.
        gae_lambda=settings.gae_lambda,
        ent_coef=settings.entropy,
        policy_kwargs={"width": settings.width},
        device="cpu",
    )
    model.num_timesteps = steps
    return model


def _resume(out: Path, new: Description) -> tuple[dict[str, folder.Arrays], Description]:
    if not (out / folder.CHECKPOINT).exists():
        if (out / folder.DESCRIPTION).exists() or (out / folder.WEIGHTS).exists():
            raise InputError(f"{out}: holds a policy but no checkpoint to resume from; choose another folder")
        return {}, new
    if (out / folder.DESCRIPTION).exists():
        folder.read_description(out)  # Refuses a newer version.
    saved, old = folder.read_checkpoint(out)
    for name, value in new["settings"].items():
        if name != "steps" and (was := old["settings"][name]) != value:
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


def _restore(policy: TreePolicy, saved: dict[str, folder.Arrays]) -> None:
    if saved:
        tensors = {
            group: {name: torch.tensor(value) for name, value in arrays.items()}
            for group, arrays in saved.items()
        }
        policy.load_state_dict(tensors["latest"])
        moments = {int(group): values for group, values in tensors.items() if group.isdigit()}
        policy.optimizer.load_state_dict(policy.optimizer.state_dict() | {"state": moments})
