import math

import highspy
import numpy as np
import pytest

from benchmarks.solving import textbook_program
from mlapd_baselines import Waterfall
from mlapd_gym import InputError, Instance, Tree, Workload, import_log, run, solve, verify
from mlapd_gym.evaluation import compare
from mlapd_gym.optimum import clock, exact, lower_bound, solver, time_limited
from mlapd_gym.optimum.greedy import greedy_start
from mlapd_gym.optimum.lagrange import lagrangian_ascent
from mlapd_gym.optimum.plans import Outcome, plan_cost
from mlapd_gym.optimum.program import Program, build_program
from mlapd_gym.optimum.stretches import improve_plan
from mlapd_gym.workloads import PRESETS, halving, levels, steady
from reference import brute_force
from support import EXPECTED, awkward, case, scaled, through_env


class Scripted:
    def __init__(self, schedule):
        self.schedule = schedule

    def reset(self):
        self.services = iter(self.schedule)

    def act(self, observation):
        return np.isin(np.arange(len(observation["real"])), next(self.services).nodes)


@pytest.mark.parametrize("name", EXPECTED)
def test_the_cases_have_their_known_optima(name):
    best = solve(case(name))
    assert (best.cost, best.lower_bound, best.exact) == (EXPECTED[name]["opt"], EXPECTED[name]["opt"], True)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_solve_equals_brute_force_and_replays_with_ratio_one(scale):
    for seed in range(300):
        instance = scaled(awkward(seed, requests=16), costs=scale)
        best = solve(instance)
        assert best.exact
        assert best.cost == pytest.approx(float(brute_force(instance)), rel=1e-14, abs=0)
        steps = through_env(Scripted(best.schedule), instance)
        assert [(now, tuple(info["service"].nonzero()[0])) for now, _, _, info in steps] == list(
            best.schedule
        )
        assert steps[-1][-1]["competitive_ratio"] == 1


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_scaling_the_costs_does_not_fool_the_branching(scale):
    assert solve(scaled(case("fractional-lp"), costs=scale)).cost == pytest.approx(
        1355 * scale, rel=1e-14, abs=0
    )


def textbook_optimum(instance):
    program = textbook_program(instance)
    program.run()
    return round(program.getObjectiveValue())


def test_solve_equals_the_textbook_program_where_brute_force_cannot_go():
    for seed in range(25):
        instance = Workload(levels(2, 3), halving, steady(6, 60)).sample(seed)
        assert solve(instance).cost == textbook_optimum(instance)


def test_solve_equals_the_textbook_program_on_instances_that_need_branching(monkeypatch):
    fractional, is_integral = [], exact.is_integral
    monkeypatch.setattr(exact, "is_integral", lambda values: is_integral(values) or fractional.append(1))
    branched = 0
    for seed in range(400):
        rng, before = np.random.default_rng(seed), len(fractional)
        nodes, arrivals = rng.integers(seed % 2, 10, 90), rng.integers(30, size=90)
        tree = Tree([-1, 0, 0, 0, 1, 1, 2, 2, 3, 3], rng.integers(1, 20, 10))
        best = solve(
            instance := Instance(tree, np.column_stack([nodes, arrivals, arrivals + rng.integers(2, 6, 90)]))
        )
        if len(fractional) > before:
            assert (best.cost, best.exact) == (textbook_optimum(instance), True)
            branched += 1
    assert branched >= 20


def test_values_that_are_no_vertex_prove_no_dearer_plan():
    program = Program(np.array([1.0, 1, 1]), np.full(3, -1), np.array([0, 1]), np.array([2, 2]))
    assert exact._rounding_adds_no_cost(program, program.cost, np.array([0.0, 1, 0]))
    assert not exact._rounding_adds_no_cost(program, program.cost, np.array([0.5, 0.5, 0.5]))


def test_a_played_schedule_counts_among_the_best_known():
    instance = PRESETS["MLAPD-Large-v0"].sample(0)
    policies = {"scripted": Scripted(solve(instance).schedule), "waterfall": Waterfall()}
    scripted, waterfall = compare(policies, [instance], time_limit=0).episodes
    assert scripted["cost"] == waterfall["opt_cost"] < solve(instance, 0).cost
    assert (
        through_env(policies["scripted"], instance, opt_time_limit=1e-9)[-1][-1]["opt_cost"]
        == scripted["cost"]
    )


def test_solving_apart_at_gaps_adds_up():
    part = PRESETS["MLAPD-Tree-v0"].sample(0)
    rows = [
        (node, arrival + shift, deadline + shift)
        for shift in range(0, 10**5, 10**4)
        for node, arrival, deadline in part.requests
    ]
    assert solve(Instance(part.tree, rows)).cost == 10 * solve(part).cost


def test_no_bound_passes_the_optimum():
    tight = 0
    for seed in range(150):
        instance = scaled(awkward(seed, nodes=9, requests=60, span=30), costs=[1, 0.1][seed % 2])
        problem, optimum = solver.discretise(instance.tree, instance.table)[0], solve(instance).cost
        program = build_program(problem)
        ascent = lagrangian_ascent(program, clock.now() + 0.01, greedy_start(problem).prizes)
        ascended = ascent.bound * (1 - solver.MARGIN)
        assert max(lower_bound(instance), solve(instance, time_limit=0).lower_bound, ascended) <= optimum
        tight += ascended > 0.5 * optimum
    assert tight > 50


def test_the_path_for_large_problems_brackets_the_optimum(monkeypatch):
    instances = [PRESETS["MLAPD-Tree-v0"].sample(seed) for seed in range(8)]
    optima = [solve(instance).cost for instance in instances]
    monkeypatch.setattr(
        time_limited, "solve_exactly", lambda problem, *stop_times: Outcome(problem.last, 0.0, False)
    )
    for instance, optimum in zip(instances, optima, strict=True):
        rough = solve(instance, time_limit=0.3)
        assert (
            lower_bound(instance)
            <= rough.lower_bound
            <= optimum
            <= rough.cost
            == verify(instance, rough.schedule)
        )
        assert rough.exact == (rough.lower_bound == rough.cost)


def test_stretches_and_the_ascent_come_close_given_time():
    instance = PRESETS["MLAPD-Tree-v0"].sample(3)
    problem, optimum = solver.discretise(instance.tree, instance.table)[0], solve(instance).cost
    assert optimum <= plan_cost(problem, improve_plan(problem, problem.last, math.inf)) < 1.02 * optimum
    ascent = lagrangian_ascent(build_program(problem), math.inf, greedy_start(problem).prizes)
    assert 0.98 * optimum < ascent.bound <= optimum


def test_a_time_out_returns_a_valid_schedule_and_says_so():
    instance = PRESETS["MLAPD-Large-v0"].sample(0)
    best = solve(instance, time_limit=0)
    assert not best.exact
    assert 0 < best.lower_bound < run(Waterfall(), instance).cost
    assert best.cost == verify(instance, best.schedule)
    with pytest.raises(InputError, match="time_limit"):
        solve(instance, time_limit=-1)


def test_costs_too_far_apart_for_the_solver_are_not_called_exact():
    instance = PRESETS["MLAPD-Tree-v0"].sample(0)
    cost = np.where(instance.tree.level == 0, 1e14, instance.tree.cost)
    best = solve(Instance(Tree(instance.tree.parent, cost), instance.requests))
    assert not best.exact
    assert best.cost * (1 - 1e-8) < best.lower_bound < best.cost


def test_every_boston_month_is_solved_exactly(boston):
    columns = {"arrival": "OPEN_DT", "deadline": "TARGET_DT", "levels": ["pwd_district", "neighborhood"]}
    log = import_log(
        boston / "requests-2015.csv", **columns, level_costs=[60, 20, 8], split="month", skip_incomplete=True
    )
    assert [solve(month).exact for month in log.instances] == [True] * 12


@pytest.mark.parametrize("failing", [1, 2])
def test_a_run_that_highs_calls_an_error_proves_nothing(monkeypatch, failing):
    calls, real = [], highspy.Highs.run

    def run(highs):
        calls.append(real(highs))
        return highspy.HighsStatus.kError if len(calls) == failing else calls[-1]

    monkeypatch.setattr(highspy.Highs, "run", run)
    best = solve(case("fractional-lp"))
    assert best.lower_bound < 1355 <= best.cost
    assert not best.exact


def test_with_no_time_at_all_the_schedule_is_good_and_the_prizes_are_the_solver_free_bound():
    instance = PRESETS["MLAPD-Large-v0"].sample(0)
    assert solve(instance, 0).cost < 1.25 * lower_bound(instance)
    for instance in (awkward(seed, requests=40) for seed in range(50)):
        assert greedy_start(solver.discretise(instance.tree, instance.table)[0]).prizes.sum() == lower_bound(
            instance
        )
