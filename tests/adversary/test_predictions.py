import json

import pytest

from mlapd_baselines import Guarded, Noadd, Replan, Shielded
from mlapd_gym import load_instance, run, solve
from mlapd_gym.adversary import scoring
from mlapd_gym.adversary.predictions import TRUTH, Echo, PredictedPattern, uses_predictions
from mlapd_gym.evaluation import stress
from mlapd_gym.workloads.pattern import RoundRequest


@pytest.fixture
def short_searches(monkeypatch):
    monkeypatch.setattr(scoring, "SHORT_WORK", 10)
    monkeypatch.setattr(scoring, "LONG_WORK", 30)
    monkeypatch.setattr("mlapd_gym.adversary.pasts.MAX_LEAD_IN_WORK", 5)


def test_echoes_predict_the_truth_or_move_it():
    def predictions(*echoes):
        requests = (RoundRequest(1, arrival=0, window=4), RoundRequest(2, arrival=1, window=6))
        pattern = PredictedPattern((-1, 0, 0), (5, 1, 1), requests, period=10, rounds=1, echoes=echoes)
        return pattern.sample().predictions

    assert predictions() == ()
    assert predictions(TRUTH) == ((1, 0, 4), (2, 1, 7))
    assert predictions(Echo(start=1, length=0)) == ((1, 4, 4), (2, 7, 7))
    assert predictions(Echo(source=2, target=0, delay=1), Echo(until=0.5)) == ((1, 0, 4), (0, 4, 7))


def test_only_a_policy_that_listens_itself_counts_as_using_predictions():
    class Listener(Shielded):
        def on_predictions(self, requests):
            pass

    assert uses_predictions(Guarded(Shielded(Replan())))
    assert uses_predictions(Listener(Noadd()))
    assert not uses_predictions(Guarded(Shielded(Noadd())))


def test_other_policies_get_predictions_only_on_request(short_searches):
    assert stress(Shielded(Noadd()), 2, evaluations=3, max_nodes=4).instance.predictions is None
    assert stress(Noadd(), 2, evaluations=3, max_nodes=4, predictions=True).instance.predictions is not None


def test_hostile_predictions_defeat_replan_and_are_saved(mlapd, short_searches):
    flags = "--depth=2", "--max-nodes=10", "--evaluations=250", "--out=worst.json", "--json"
    status, output, _ = mlapd("stress", "replan", *flags)
    assert status == 0
    instance = load_instance("worst.json")
    optimum = solve(instance).cost
    ratio = json.loads(output)["competitive_ratio"]
    assert ratio == run(Replan(), instance).cost / optimum > 5

    # The predictions are what does the harm, and the shield undoes it.
    assert run(Replan(), instance.without_predictions()).cost < 2 * optimum
    assert run(Shielded(Replan()), instance).cost <= 2 * optimum


def test_hostile_predictions_take_no_shield_past_its_bound(short_searches):
    worst = stress(Shielded(Replan()), 3, evaluations=100, max_nodes=10)
    assert worst.instance.predictions is not None
    assert 2 < worst.ratio <= 3
