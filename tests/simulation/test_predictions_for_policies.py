"""Tests of how predictions reach a policy: through `run`, the dispatcher, the shield and the guard."""

import json
import pickle
from datetime import datetime, timezone
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from mlapd_baselines import Guarded, Shielded, Waterfall
from mlapd_gym import Dispatcher, InputError, Instance, Tree, run
from mlapd_gym.evaluation import compare
from mlapd_gym.policies import make_policy
from mlapd_gym.workloads import with_predictions

STORED = Path(__file__).parents[1] / "stored"
TREE = Tree([-1, 0, 0], [5, 1, 3], ids=["depot", "a", "b"])
PLAIN = Instance(TREE, [(1, 0, 2), (2, 1, 8), (2, 5, 9)])
PREDICTED = PLAIN.with_predictions([(2, 5, 9)])

WRAPPERS = {
    "alone": lambda policy: policy,
    "shield": lambda policy: Shielded(policy, allowance=9),
    "guard": Guarded,
    "shield-guard": lambda policy: Shielded(Guarded(policy), allowance=9),
    "guard-shield": lambda policy: Guarded(Shielded(policy, allowance=9)),
}


class Listener:
    """Serves every node but those with a prediction, and records what it is told."""

    def __init__(self):
        self.calls = []

    def reset(self):
        self.calls.append("reset")
        self.predicted_nodes = []

    def on_predictions(self, requests):
        self.calls.append(tuple(requests))
        self.predicted_nodes = [request.node for request in requests]

    def on_arrival(self, request):
        self.calls.append("arrival")

    def act(self, observation):
        action = np.ones(len(observation["real"]), np.int8)
        action[self.predicted_nodes] = 0
        return action


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_predictions_come_once_between_the_reset_and_the_arrivals_of_their_own_episode(wrapper):
    listener = Listener()
    policy = WRAPPERS[wrapper](listener)
    for instance in (PREDICTED, PLAIN, PLAIN.with_predictions([]), PREDICTED):
        listener.calls.clear()
        run(policy, instance)
        told = [] if instance.predictions is None else [instance.predictions]
        assert listener.calls == ["reset", *told, "arrival", "arrival", "arrival"]


@pytest.mark.parametrize("wrapper", list(WRAPPERS)[1:])
def test_a_wrapper_that_is_not_reset_does_not_carry_predictions_into_the_next_episode(wrapper):
    listener = Listener()
    policy = WRAPPERS[wrapper](listener)
    run(policy, PREDICTED)
    listener.calls.clear()

    env = gym.make("MLAPD-v0", instances=[PLAIN])
    observation, _ = env.reset(seed=0)
    for request in env.unwrapped.new_arrivals():
        policy.on_arrival(request)
    policy.act(observation)
    assert listener.calls == ["reset", "arrival", "arrival"]


def test_compare_passes_predictions_on_through_every_wrapper():
    policies = {name: wrap(Listener()) for name, wrap in WRAPPERS.items()}
    results = compare(policies, [[PLAIN, PREDICTED]])
    assert [row["cost"] for row in results.episodes] == [17] * 5 + [14] * 5


@pytest.mark.parametrize(
    "name",
    ["noadd", "double", "waterfall", "horizon", "forecast", "shielded:pretrained:v3", "guarded:serve-all"],
)
def test_the_older_policies_send_the_same_schedule_with_predictions(name):
    instance = with_predictions("MLAPD-Mixed-v0", 0.25).sample(0)
    policy = make_policy(name)
    assert run(policy, instance).schedule == run(policy, instance.without_predictions()).schedule


def dispatcher_at_time_1(predictions):
    live = Dispatcher(TREE, Listener(), predictions=predictions)
    live.add("a", 0, 2)
    live.add("b", 1, 8)
    live.advance(1)
    return live


def test_a_dispatcher_keeps_its_predictions_when_it_is_saved_or_pickled(tmp_path):
    live = dispatcher_at_time_1([("b", 5, 9)])
    sent = live.advance(2)
    live.save(tmp_path / "live.json")
    assert (tmp_path / "live.json").read_text() == (STORED / "dispatcher-2.json").read_text()

    loaded = Dispatcher.load(STORED / "dispatcher-2.json", Listener())
    for each in (loaded, pickle.loads(pickle.dumps(live)), live):
        each.add("b", 5, 9)
        assert each.predictions == PREDICTED.predictions
        assert tuple(sent + each.advance(9)) == run(Listener(), PREDICTED).schedule


@pytest.mark.parametrize(("predictions", "version"), [(None, 1), ((), 2)])
def test_only_a_dispatcher_with_predictions_is_saved_as_version_2(tmp_path, predictions, version):
    dispatcher_at_time_1(predictions).save(tmp_path / "live.json")
    assert json.loads((tmp_path / "live.json").read_text())["version"] == version
    assert Dispatcher.load(tmp_path / "live.json", Listener()).predictions == predictions


def test_a_dispatcher_of_release_0_3_has_no_predictions():
    live = pickle.loads((STORED / "dispatchers-0.3" / "waterfall.pickle").read_bytes())
    assert live.predictions is None


def test_a_dispatcher_names_a_bad_prediction(tmp_path):
    with pytest.raises(InputError, match="prediction 1: unknown node 'c'"):
        dispatcher_at_time_1([("a", 0, 1), ("c", 0, 1)])

    text = (STORED / "dispatcher-2.json").read_text()
    (tmp_path / "bad.json").write_text(text.replace('"deadline": 9', '"deadline": 4'))
    with pytest.raises(InputError, match=r"bad\.json: prediction 0: the deadline 4 is before"):
        Dispatcher.load(tmp_path / "bad.json", Listener())


def test_a_dispatchers_dates_must_agree_with_its_predictions_on_a_zone(tmp_path):
    zoned = datetime(2025, 1, 1, tzinfo=timezone.utc)
    live = Dispatcher(TREE, Waterfall(), predictions=[("a", zoned, zoned)])
    live.save(tmp_path / "live.json")
    for each in (live, Dispatcher.load(tmp_path / "live.json", Waterfall())):
        with pytest.raises(InputError, match="has no time zone"):
            each.add("a", datetime(2025, 1, 1), datetime(2025, 1, 2))
