import pytest

from benchmarks.last_week import WEEK, load_weeks, measure, with_last_week
from mlapd_gym import InputError, Instance, Tree, save_instance

TREE = Tree([-1, 0, 0], [5, 1, 3])
LAST_MONDAY_OF_2020 = 1_609_113_600  # The start of 2020-W53.


def save_week(folder, name, start, tree=TREE):
    requests = [(1, start, start + 1), (2, start, start + 9), (2, start + 4, start + 9)]
    save_instance(Instance(tree, requests, name), folder / f"{name}.json")


def test_a_week_is_predicted_by_the_one_just_before_it(tmp_path):
    for name, offset in [("2020-W53", 0), ("2021-W01", 1), ("2021-W03", 3)]:
        save_week(tmp_path, name, LAST_MONDAY_OF_2020 + offset * WEEK)

    (week,) = with_last_week(load_weeks(tmp_path))
    assert week.name == "2021-W01"
    assert week.predictions == week.requests

    ratios, unproven_count = measure([week], ["replan", "serve-all"])
    assert list(ratios["replan"].values()) == [1]
    assert list(ratios["serve-all"].values()) == [17 / 14]
    assert unproven_count == 0


@pytest.mark.parametrize(
    ("name", "start", "tree", "message"),
    [
        ("2021-W01", 0, TREE, "are not in 2021-W01"),
        ("2021-01", LAST_MONDAY_OF_2020 + WEEK, TREE, "is no week"),
        ("2021-W01", LAST_MONDAY_OF_2020 + WEEK, Tree([-1, 0, 1], [5, 1, 3]), "its tree is not"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(tmp_path, name, start, tree, message):
    save_week(tmp_path, "2020-W53", LAST_MONDAY_OF_2020)
    save_week(tmp_path, name, start, tree)
    with pytest.raises(InputError, match=message):
        load_weeks(tmp_path)
