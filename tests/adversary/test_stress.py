import pytest

from mlapd_baselines import Double, Forecast, Noadd, ServeAll, Waterfall
from mlapd_gym import Episode, InputError, Optimum, run, solve
from mlapd_gym.adversary import scoring, search
from mlapd_gym.evaluation import stress
from mlapd_gym.simulation import Situation, counts
from mlapd_gym.workloads import against_laziness


@pytest.mark.parametrize("depth", [1, 2, 3, 4, 5])
def test_the_families_take_waterfall_near_its_bound(depth):
    worst = stress(Waterfall(), depth, evaluations=80)
    assert 0.95 * depth <= worst.ratio <= depth == worst.instance.tree.depth
    assert worst.ratio == run(Waterfall(), worst.instance).cost / solve(worst.instance).cost
    assert worst.evaluations <= 80


def test_random_starts_climb_and_a_seed_repeats_them():
    one, again, other = (
        stress(Waterfall(), 2, evaluations=800, seed=seed, families=False) for seed in (0, 0, 1)
    )
    assert one == again != other
    assert one.ratio > 1.6


def test_a_search_of_paths_takes_double_past_3_7():
    worst = stress(Double(), 10, evaluations=60, path=True)
    assert (len(worst.instance.tree), worst.instance.tree.depth) == (10, 10)
    assert worst.ratio > 3.7


def test_what_is_found_is_shrunk():
    worst = stress(Noadd(), 2, evaluations=400, max_nodes=6)
    assert worst.ratio > 4.9
    assert len(worst.instance.table) < 30


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"depth": 0}, "depth"),
        ({"depth": 2, "seconds": 1, "evaluations": 1}, "not both"),
        ({"depth": 5, "max_nodes": 4}, "max_nodes"),
    ],
)
def test_bad_settings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        stress(Noadd(), **options)


def test_a_gain_made_while_shrinking_is_kept(monkeypatch):
    """The ratio rises with the first cut and sinks back with each later one."""
    start, seen = against_laziness(12), []
    ratios = {13: 2.0, 12: 6.0} | {nodes: 2 + nodes / 10 for nodes in range(12)}
    monkeypatch.setattr(search, "family_patterns", lambda *_: [start])
    monkeypatch.setattr(search, "PLAIN_CLIMBERS", 1)
    monkeypatch.setattr(search, "BROOMS", 1)
    monkeypatch.setattr(search.Search, "run_trials", lambda *_: [])
    monkeypatch.setattr(
        search.Search, "climb", lambda self, current, may_change_past: self.score(current.pattern)
    )
    monkeypatch.setattr(scoring, "run", lambda policy, instance: Episode(ratios[len(instance.tree)], ()))
    monkeypatch.setattr(scoring, "solve", lambda instance, seconds: Optimum(1.0, 1.0, True, ()))
    worst = stress(Noadd(), 2, evaluations=200, progress=lambda share, ratio: seen.append(ratio))
    assert worst.ratio == max(seen) == 6


@pytest.mark.parametrize("seed", range(4))
def test_what_is_returned_is_within_a_thousandth_of_the_best_seen(seed):
    seen = []
    worst = stress(
        Double(), 3, evaluations=300, seed=seed, max_nodes=9, progress=lambda _, ratio: seen.append(ratio)
    )
    assert worst.ratio >= 0.999 * max(seen)


class Turncoat(Waterfall):
    """Plays Waterfall until a condition holds, and then another policy."""

    def __init__(self, condition, then):
        super().__init__()
        self.condition, self.then = condition, then

    def reset(self):
        super().reset()
        self.turned = False

    def act(self, observation):
        self.turned = self.turned or self.condition(observation)
        return self.then.act(observation) if self.turned else super().act(observation)


@pytest.mark.parametrize(
    ("condition", "then"),
    [
        (lambda seen: counts(seen["services"]).max() > 300, Noadd()),
        (lambda seen: seen["elapsed"][0] > 0.9999, Noadd()),
        (
            lambda seen: (
                max((slack := Situation(seen).slack).values()) > 1e5 * Situation(seen).elapsed > 0 and slack
            ),
            ServeAll(),
        ),
    ],
    ids=["a long run-up", "a long silence", "a far deadline"],
)
def test_a_flaw_that_only_some_past_brings_out_is_found(condition, then):
    assert stress(Turncoat(condition, then), 2, evaluations=700, max_nodes=16).ratio > 4


def test_forecast_is_misled_from_random_starts():
    assert stress(Forecast(), 2, evaluations=500, max_nodes=16, families=False).ratio > 8
