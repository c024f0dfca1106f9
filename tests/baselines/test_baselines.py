import math
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest

import reference
from mlapd_baselines import Double, Forecast, Horizon, Noadd, ServeAll, Waterfall
from mlapd_gym import InputError, Instance, Tree, run, solve
from mlapd_gym.workloads import PRESETS
from support import EXPECTED, awkward, case, scaled, through_env

PAPER = {"noadd": Noadd, "double": Double, "waterfall": Waterfall}


@pytest.mark.parametrize("policy", PAPER)
@pytest.mark.parametrize("name", EXPECTED)
def test_the_cases_have_their_known_schedules(name, policy):
    expected, episode = EXPECTED[name][policy], run(PAPER[policy](), case(name))
    assert [[time, list(nodes)] for time, nodes in episode.schedule] == expected["schedule"]
    steps = through_env(PAPER[policy](), case(name), max_nodes=40)
    assert [[now, info["service"].nonzero()[0].tolist()] for now, _, _, info in steps] == expected["schedule"]
    assert episode.cost == steps[-1][-1]["cost"] == expected["cost"]
    assert steps[-1][-1]["competitive_ratio"] == expected["cost"] / EXPECTED[name]["opt"]


@pytest.mark.parametrize("policy", PAPER)
def test_the_baselines_equal_the_pseudocode_in_rationals(policy):
    instances = [awkward(seed, nodes=14, requests=60, span=30) for seed in range(500)]
    for instance in [*instances, PRESETS["MLAPD-Bursty-v0"].sample(0), PRESETS["MLAPD-Path-v0"].sample(0)]:
        assert run(PAPER[policy](), instance).schedule == reference.schedule_of(
            getattr(reference, policy), instance
        )


@pytest.mark.parametrize("policy", [Double, Waterfall])
def test_ties_survive_a_change_of_the_costs_unit(policy):
    for instance in (awkward(seed, nodes=14, requests=60, span=30) for seed in range(100)):
        assert (
            len({run(policy(), scaled(instance, costs=unit)).schedule for unit in (1, 0.1, 1e-9, 1e9)}) == 1
        )


def test_a_budget_is_exceeded_by_one_part_in_a_quadrillion():
    for extra, services in ((0, 1), (1, 2)):
        instance = Instance(Tree([-1, 0], [10**15, 10**15 + extra]), [(0, 0, 1), (1, 0, 2)])
        assert len(run(Waterfall(), instance).schedule) == len(run(Double(), instance).schedule) == services


@pytest.mark.parametrize(
    ("policy", "shape", "bound"),
    [
        (Waterfall, {}, lambda depth: depth),
        (Double, {"path": True}, lambda depth: 4 - 2 ** (1 - depth / 2)),
        (Noadd, {"growth": 1}, lambda depth: depth),
        (Noadd, {"growth": 2}, lambda depth: 2),
        (Noadd, {"growth": 3}, lambda depth: Fraction(3, 2)),
    ],
)
def test_the_papers_bounds_hold(policy, shape, bound):
    for instance in (awkward(seed, nodes=9, requests=50, span=25, **shape) for seed in range(400)):
        assert run(policy(), instance).cost <= Fraction(bound(instance.tree.depth)) * int(
            solve(instance).cost
        )


def test_a_fall_invests_at_most_its_nodes_cost():
    overflows = 0
    for instance in (awkward(seed, nodes=14, requests=60, span=30) for seed in range(200)):
        policy, cost = Waterfall(trace=True), instance.tree.cost
        assert len(run(policy, instance).schedule) == len(policy.trace)
        for fall in (fall for step in policy.trace for fall in step):
            assert fall.budget == cost[fall.node]
            assert sum(fall.investments.values()) <= fall.budget * (1 + 1e-15)
            assert all(0 < fall.prices[node] < cost[node] for node in fall.investments)
            overflows += bool(fall.investments)
    assert overflows > 100


def test_the_trace_shows_a_fall_that_buys_and_then_invests():
    policy = Waterfall(trace=True)
    run(policy, Instance(Tree([-1, 0, 0], [4, 1, 5]), [(0, 0, 1), (1, 0, 2), (2, 0, 3)]))
    assert policy.trace[0] == [(0, 4, (1,), {2: 3}, {2: 2}), (1, 1, (), {}, {})]


def test_horizon_serves_what_is_due_within_its_multiple_of_the_mean_window():
    instance = Instance(
        Tree([-1, 0, 0], [1, 1, 1]), [(0, 0, 1), (1, 0, 3), (2, 0, 8)]
    )  # The mean window is 4.
    first = {multiple: run(Horizon(multiple), instance).schedule[0].nodes for multiple in (0.49, 0.5, 1.75)}
    assert first == {0.49: (0,), 0.5: (0, 1), 1.75: (0, 1, 2)}
    assert run(ServeAll(), instance).schedule == ((1, (0, 1, 2)),)
    with pytest.raises(InputError, match="multiple"):
        Horizon(-1)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_predict_keeps_each_envs_prices_apart_across_episodes(mode):
    envs, policy = gym.make_vec("MLAPD-Random-v0", 3, opt="off", autoreset_mode=mode), Waterfall()
    (observation, _), costs = envs.reset(seed=0), [[], [], []]
    while min(map(len, costs)) < 2:
        observation, _, ended, _, info = envs.step(policy.predict(observation)[0])
        for row in np.flatnonzero(ended):
            costs[row].append(info.get("final_info", info)["cost"][row])
    for row in range(3):
        assert costs[row][:2] == [
            run(Waterfall(), PRESETS["MLAPD-Random-v0"].sample(row, at)).cost for at in (0, 1)
        ]


def test_forecast_sends_a_leaf_when_the_risk_reaches_the_waste():
    time, slack = 10 + (10 * 20) ** 0.5 / 20, 10
    even = math.exp(-0.5 / time * slack) / (0.5 / time * slack * (1 - math.exp(-1.3 / time * slack)))
    for share, services in ((0.99, 1), (1.01, 2)):
        instance = Instance(Tree([-1, 0], [1, share * even]), [(0, 0, 10), (1, 0, 20)])
        assert len(run(Forecast(), instance).schedule) == services


def test_forecast_pays_the_same_when_nodes_are_renumbered():
    for instance in (PRESETS["MLAPD-Random-v0"].sample(seed) for seed in range(20)):
        new = np.append(np.random.default_rng(0).permutation(len(instance.tree)), -1)
        old = new[:-1].argsort()
        tree = Tree(new[instance.tree.parent[old]], instance.tree.cost[old])
        renumbered = Instance(tree, [(new[node], *window) for node, *window in instance.requests])
        assert run(Forecast(), renumbered).cost == run(Forecast(), instance).cost


@pytest.mark.parametrize("make", [Noadd, ServeAll, Horizon])
def test_a_rule_without_memory_acts_on_a_batch(make):
    batch, _ = gym.make_vec("MLAPD-Random-v0", 4).reset(seed=0)
    rows = [make().act({key: value[row] for key, value in batch.items()}) for row in range(4)]
    assert np.array_equal(make().act(batch), rows)


def test_a_change_of_time_that_keeps_the_order_changes_neither_opt_nor_the_papers_algorithms():
    for seed in range(150):
        instance, rng = awkward(seed, nodes=12, requests=40, span=25), np.random.default_rng(seed)
        old = np.unique([instance.table["arrival"], instance.table["deadline"]])
        new = dict(
            zip(
                old,
                np.sort(rng.choice([-1, 1], len(old)) * 10 ** rng.uniform(-30, 60, len(old))),
                strict=True,
            )
        )
        warped = Instance(
            instance.tree, [(node, new[start], new[end]) for node, start, end in instance.requests]
        )
        assert solve(warped).cost == solve(instance).cost
        for policy in (make() for make in PAPER.values()):
            expected = tuple((new[time], nodes) for time, nodes in run(policy, instance).schedule)
            assert run(policy, warped).schedule == expected
