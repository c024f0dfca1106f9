"""The figures of one entry in a comparison: a policy, or a method with several training seeds."""

import math
import re
from functools import cached_property

import numpy as np

from mlapd_gym.evaluation.statistics import TIE, Estimate, Row, around, interquartile_mean, mean_of_means

DRAWN = re.compile(r"(seed|unseen)-\d+( |$)")  # An episode of a workload. All such targets share their seeds.


class Entry:
    """Episodes by target, then by training seed, then by instance. A plain policy has one seed."""

    def __init__(self, episodes: list[list[list[Row]]]):
        self.episodes = episodes
        self.rows = [row for target in episodes for seed in target for row in seed]
        self.exact = all(row["opt_exact"] for row in self.rows)

    @cached_property
    def ratios(self) -> list[np.ndarray]:
        """For each target, by seed and instance."""
        return self._tables("competitive_ratio")

    def mean(self) -> Estimate:
        value, interval = self._mean(self.ratios)
        return Estimate(value, interval and (max(interval[0], min(value, 1.0)), interval[1]))

    def less(self, rival: "Entry") -> Estimate:
        """The difference of mean ratios, paired by instance."""
        if rival.episodes == self.episodes:
            return self._mean([np.zeros_like(table) for table in self.ratios])
        pairs = zip(self.ratios, rival.ratios, strict=True)
        return self._mean([own - other.mean(axis=0) for own, other in pairs], _by_seed(rival.ratios))

    def gap(self, best: "Entry") -> Estimate:
        """The share that it pays more, paired by instance. The interval is by the delta method."""
        shares = []
        for own, (least, *_) in zip(self._tables("cost"), best._tables("cost"), strict=True):
            gap = own.mean() / least.mean() - 1 if least.any() else 0.0
            shares.append(gap + (own - (1 + gap) * least) / (least.mean() or 1))
        return self._mean(shares)

    def interquartile_mean(self) -> Estimate:
        """Of each seed's mean ratio on each target. The interval counts seeds and episodes."""
        value, between_seeds = interquartile_mean(np.array([table.mean(axis=1) for table in self.ratios]).T)
        mean, between_episodes = self._mean([table.mean(axis=0, keepdims=True) for table in self.ratios])
        if not between_seeds:
            return Estimate(value, None)
        return around(value, between_seeds[1] - value, between_episodes[1] - mean if between_episodes else 0)

    def overall(self, rival: "Entry | None", best: "Entry | None") -> Row:
        """The mean, and how it differs from a `rival`'s and from the `best` online policy's."""
        row: Row = dict(zip(("mean_ratio", "ratio_interval"), self.mean(), strict=True))
        row["opt_exact"] = self.exact
        row["difference"], row["difference_interval"] = self.less(rival) if rival else (None, None)
        if best:
            row["gap"], row["gap_interval"] = self.gap(best)
        return row

    def summary(self, rival: "Entry | None", best: "Entry | None") -> Row:
        """The same and more, for one target."""
        (ratios,) = self.ratios
        row: Row = {"episodes": ratios.shape[1]}
        for key in ("cost", "opt_lower_bound"):
            row[f"mean_{key}"] = math.fsum(episode[key] for episode in self.rows) / len(self.rows)
        row |= self.overall(rival, best) | {"worst_ratio": float(ratios.max())}
        if not rival:
            return row | dict.fromkeys(("wins", "ties", "losses"))
        differences = ratios.mean(axis=0) - rival.ratios[0].mean(axis=0)
        wins, losses = int((differences < -TIE).sum()), int((differences > TIE).sum())
        return row | {"wins": wins, "ties": len(differences) - wins - losses, "losses": losses}

    def _tables(self, key: str) -> list[np.ndarray]:
        return [np.array([[row[key] for row in seed] for seed in target]) for target in self.episodes]

    def _mean(self, tables: list[np.ndarray], *other_seeds: np.ndarray) -> Estimate:
        drawn = [at for at, target in enumerate(self.episodes) if DRAWN.match(target[0][0]["instance"])]
        together = [at for at in drawn if tables[at].shape == tables[drawn[0]].shape]
        return mean_of_means(
            [table.mean(axis=0) for table in tables], together, [_by_seed(tables), *other_seeds]
        )


def _by_seed(tables: list[np.ndarray]) -> np.ndarray:
    return np.mean([table.mean(axis=1) for table in tables], axis=0)


def leaders(entries: dict[str, Entry]) -> set[str]:
    """The entry with the lowest mean ratio, and the next ones that a paired interval cannot tell from it.
    There are none unless it is clearly ahead of all the rest."""
    order = sorted(entries, key=lambda name: entries[name].mean().value)
    if not order or (len((best := entries[order[0]]).episodes) > 1 and not best.mean().interval):
        return set()
    near = [
        (interval or [value])[0] <= TIE for value, interval in (entries[name].less(best) for name in order)
    ]
    return set() if any(near[sum(near) :]) or all(near) else set(order[: sum(near)])
