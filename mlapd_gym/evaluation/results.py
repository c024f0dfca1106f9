"""The outcome of a comparison: its episodes, and what is derived from them."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from mlapd_gym.errors import unknown
from mlapd_gym.evaluation.statistics import Row, interquartile_mean, summarise

WATERFALL = "mlapd_baselines.waterfall.Waterfall"


@dataclass(frozen=True)
class Comparison:
    episodes: list[Row]
    failures: list[Row]
    """One for each episode in which a policy raised."""
    manifest: Row
    seeds_of: Mapping[str, Sequence[str]]

    @classmethod
    def of(
        cls, manifest: Row, results: list[Row], methods: Mapping[str, Sequence[str]] | None
    ) -> "Comparison":
        """From the tasks' results, in any order."""
        for name in (name for seeds in (methods or {}).values() for name in seeds):
            if name not in manifest["policies"]:
                raise unknown("policy in a method", name, manifest["policies"])
        place = {target: index for index, target in enumerate(manifest["targets"])}
        results = sorted(results, key=lambda result: (place[result["target"]], result["first"]))
        episodes, failures = (
            [row for result in results for row in result[key]] for key in ("episodes", "failures")
        )
        return cls(episodes, failures, manifest, methods or {})

    @property
    def reference(self) -> str | None:
        """The name that Waterfall has here, if it took part."""
        return next(
            (name for name, policy in self.manifest["policies"].items() if policy["class"] == WATERFALL), None
        )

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
