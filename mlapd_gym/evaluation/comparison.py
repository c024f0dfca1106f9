"""`compare`: policies against the optimum, on targets."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from mlapd_gym.errors import InputError, positive, unknown, whole
from mlapd_gym.evaluation.journal import Journal, describe
from mlapd_gym.evaluation.statistics import Row, interquartile_mean, summarise
from mlapd_gym.evaluation.suite import SUITES
from mlapd_gym.evaluation.targets import Given, Target, expand, named
from mlapd_gym.evaluation.tasks import Entrant, Task, fresh, perform, split
from mlapd_gym.evaluation.workers import each_result
from mlapd_gym.simulation.play import check_policy
from mlapd_gym.storage import PathLike, exclusive, package_versions

MAX_EPISODES = 1_000_000


@dataclass(frozen=True)
class Comparison:
    episodes: list[Row]
    failures: list[Row]
    """One for each episode in which a policy raised."""
    manifest: Row
    reference: str | None
    """The name that Waterfall has here, if it took part."""
    seeds_of: Mapping[str, Sequence[str]]

    @cached_property
    def groups(self) -> dict[tuple[str, str], list[Row]]:
        """The episodes by target and policy. A policy that failed on a target has no group there."""
        groups = defaultdict(list)
        for episode in self.episodes:
            groups[episode["target"], episode["policy"]].append(episode)
        targets, policies = self.manifest["targets"], self.manifest["policies"]
        keys = ((target, policy) for target in targets for policy in policies)
        return {key: groups[key] for key in keys if len(groups[key]) == targets[key[0]]}

    @cached_property
    def summary(self) -> list[Row]:
        groups, reference = self.groups, self.reference or ""
        return [
            summarise(episodes, groups.get((target, reference))) for (target, _), episodes in groups.items()
        ]

    @cached_property
    def methods(self) -> list[Row]:
        """For each method, the interquartile mean of its seeds' mean ratios on the targets."""
        means, rows = {(row["policy"], row["target"]): row for row in self.summary}, []
        for method, seeds in self.seeds_of.items():
            table = [[means.get((seed, target), {}) for target in self.manifest["targets"]] for seed in seeds]
            if all(map(all, table)):
                value, interval = interquartile_mean([[row["mean_ratio"] for row in run] for run in table])
                exact = all(row["opt_exact"] for run in table for row in run)
                rows.append(
                    {
                        "method": method,
                        "seeds": len(seeds),
                        "iqm": value,
                        "interval": interval,
                        "opt_exact": exact,
                    }
                )
        return rows

    def to_json(self) -> str:
        document: Row = {"episodes": self.episodes, "summary": self.summary}
        if self.seeds_of:
            document["methods"] = self.methods
        if self.failures:
            document["failures"] = [
                {k: v for k, v in each.items() if k != "traceback"} for each in self.failures
            ]
        return json.dumps(document, allow_nan=False)


def compare(
    policies: Mapping[str, Entrant],
    targets: Sequence[Given] | Mapping[str, Given],
    *,
    episodes: int | None = None,
    seed: int = 0,
    time_limit: float | None = 60.0,
    methods: Mapping[str, Sequence[str]] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    progress: Callable[[int, int], Any] = lambda done, total: None,
) -> Comparison:
    """Run every policy on every target. `docs/comparing.md` describes the arguments and the results."""
    episodes = None if episodes is None else whole("episodes", episodes, 1, MAX_EPISODES)
    time_limit = None if time_limit is None else positive("time_limit", time_limit, or_zero=True)
    seed, jobs = whole("seed", seed, 0, 2**63), whole("jobs", jobs, 1, 1024)
    described, parts = _describe_all(policies), _expand_all(targets, episodes, seed)
    for name in (name for seeds in (methods or {}).values() for name in seeds if name not in policies):
        raise unknown("policy in a method", name, policies)
    manifest = {
        "suites": sorted({part.name.partition("/")[0] for part in parts} & SUITES.keys()),
        "targets": {part.name: part.episodes for part in parts},
        "seed": seed,
        "time_limit": time_limit,
        "policies": described,
        "versions": package_versions(),
    }
    with nullcontext() if out is None else exclusive(Path(out)):
        journal = None if out is None else Journal(Path(out), manifest)
        results: list[Row] = []
        done, total = 0, sum(part.episodes for part in parts)

        def count(result: Row) -> None:
            nonlocal done
            results.append(result)
            done += len(result["digests"])
            progress(done, total)

        def remaining() -> Iterator[Task]:
            for task in (task for part in parts for task in split(part)):
                digests = [case.instance.digest for case in task.cases]
                if journal and (result := journal.earlier(task.target, task.first, digests)):
                    count(result)
                else:
                    yield task

        progress(0, total)
        for result in each_result(partial(perform, dict(policies), time_limit), remaining(), jobs, scheduler):
            if journal:
                journal.add(result)
            count(result)
        place = {part.name: index for index, part in enumerate(parts)}
        results.sort(key=lambda result: (place[result["target"]], result["first"]))
        waterfalls = (
            name
            for name, policy in described.items()
            if policy["class"] == "mlapd_baselines.waterfall.Waterfall"
        )
        comparison = Comparison(
            [episode for result in results for episode in result["episodes"]],
            [failure for result in results for failure in result["failures"]],
            manifest,
            next(waterfalls, None),
            methods or {},
        )
        if out is not None:
            from mlapd_gym.evaluation.report import write_results

            write_results(Path(out), comparison)
    return comparison


def _describe_all(policies: Mapping[str, Entrant]) -> dict[str, Row]:
    if (
        not isinstance(policies, Mapping)
        or not policies
        or not all(isinstance(name, str) for name in policies)
    ):
        raise InputError('policies must map names to policies, such as {"waterfall": Waterfall()}')
    described = {}
    for name, entrant in policies.items():
        try:
            check_policy(policy := fresh(entrant))
        except Exception as error:
            raise InputError(f"the policy {name!r} cannot be made or copied: {error}") from error
        described[name] = describe(policy)
    return described


def _expand_all(targets: Any, episodes: int | None, seed: int) -> list[Target]:
    parts = {
        part.name: part
        for name, given in named(targets).items()
        for part in expand(name, given, episodes, seed)
    }
    return list(parts.values())
