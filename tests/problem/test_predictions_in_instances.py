"""Tests of an instance's predictions, and of their place in its file."""

import json
import pickle
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mlapd_gym import InputError, Instance, Request, Tree, load_instance, save_instance, solve

STORED = Path(__file__).parents[1] / "stored"
TREE = Tree([-1, 0, 0], [4, 1, 2], ids=["depot", "a", "b"])
REQUESTS = [(1, 0, 2), (2, 1, 5)]
NAMED = [{"deadline": 6.5, "node": "b", "arrival": 1}, {"node": "a", "arrival": 0, "deadline": 2}]
NAIVE = datetime(2025, 1, 1)
ZONED = datetime(2025, 1, 1, tzinfo=timezone.utc)


def predicted(predictions):
    return Instance(TREE, REQUESTS, "two shops", predictions)


def test_every_form_gives_the_same_predictions_in_order_of_arrival():
    rows = [(2, 1, 6.5), (1, 0, 2)]
    for form in (rows, iter(rows), np.array(rows), NAMED, pd.DataFrame(NAMED)):
        assert predicted(form).predictions == (Request(1, 0, 2), Request(2, 1, 6.5))


def test_no_predictions_differ_from_an_empty_list_and_neither_changes_the_optimum():
    for empty in ([], iter([]), pd.DataFrame(), np.empty((0, 3))):
        assert predicted(empty).predictions == ()
    assert predicted(None).predictions is None

    instances = [predicted(None), predicted([]), predicted(NAMED)]
    assert len({instance.digest for instance in instances}) == 3
    assert {instance.without_predictions() for instance in instances} == {Instance(TREE, REQUESTS)}
    assert {solve(instance).cost for instance in instances} == {7}


def test_new_predictions_replace_the_old_ones_and_their_digest():
    first = predicted(NAMED)
    assert first.digest != predicted([]).digest
    second = first.with_predictions([])
    assert (second, second.name, second.predictions) == (predicted([]), "two shops", ())
    assert len(first.predictions) == 2


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ((3, 0, 1), "1: unknown node 3"),
        ({"node": "c", "arrival": 0, "deadline": 1}, "1: unknown node 'c'"),
        ((1, 2, 1), "1: the deadline 1 is before the arrival 2"),
        ((1, float("nan"), 1), "1: the arrival must be finite"),
        ((1, 0, None), "1: the deadline must be a number"),
        ((1, 0), "1 must be"),
        ((1, NAIVE, ZONED), "1: the deadline .* has a time zone"),
    ],
)
def test_a_bad_prediction_gets_the_error_of_a_bad_request(bad, message):
    with pytest.raises(InputError, match=f"^request {message}"):
        Instance(TREE, [(1, 0, 1), bad])
    with pytest.raises(InputError, match=f"^prediction {message}"):
        predicted([(1, 0, 1), bad])


def test_predictions_that_are_no_list_of_rows_are_refused():
    for value in (0.25, "", "forecast.csv"):
        with pytest.raises(InputError, match="predictions must be a list"):
            predicted(value)
    with pytest.raises(InputError, match="frame of predictions: unknown column 'deadline'"):
        predicted(pd.DataFrame(NAMED).drop(columns="deadline"))


def test_the_predictions_dates_must_agree_with_the_requests_on_a_zone():
    zoned = Instance(TREE, [(1, ZONED, ZONED)])
    assert zoned.with_predictions([(1, ZONED, ZONED)]).predictions == zoned.requests
    with pytest.raises(InputError, match=r"prediction 0: the arrival .* has no time zone"):
        zoned.with_predictions([(1, NAIVE, NAIVE)])
    with pytest.raises(InputError, match=r"prediction 0: the arrival .* has a time zone"):
        Instance(TREE, [(1, NAIVE, NAIVE)], predictions=[(1, ZONED, ZONED)])


def test_predictions_are_shown_pickled_and_read_only():
    copy = pickle.loads(pickle.dumps(predicted(NAMED)))
    assert copy == predicted(NAMED)
    assert repr(copy) == "<Instance 'two shops': 3 nodes, 2 requests, 2 predictions>"
    assert not copy.prediction_table.flags.writeable


def test_the_stored_file_of_version_2_is_what_is_read_and_written(tmp_path):
    assert load_instance(STORED / "instance-2.json") == predicted(NAMED)
    save_instance(predicted(NAMED), tmp_path / "saved.json")
    assert (tmp_path / "saved.json").read_text() == (STORED / "instance-2.json").read_text()


def test_without_predictions_the_file_is_byte_for_byte_that_of_release_0_3(tmp_path):
    save_instance(predicted(None), tmp_path / "saved.json")
    assert (tmp_path / "saved.json").read_text() == (STORED / "instance-1.json").read_text()


@pytest.mark.parametrize("predictions", [[], [(1, -1 / 3, 0.1)]])
def test_a_file_keeps_an_empty_list_and_every_bit(tmp_path, predictions):
    save_instance(predicted(predictions), tmp_path / "saved.json")
    assert load_instance(tmp_path / "saved.json").predictions == tuple(predictions)


def test_a_file_names_its_bad_prediction_and_version_1_ignores_them_with_a_warning(tmp_path):
    document = json.loads((STORED / "instance-2.json").read_text())
    document["predictions"][1]["node"] = "c"
    path = tmp_path / "edited.json"
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=r"edited\.json: prediction 1: unknown node 'c'"):
        load_instance(path)

    path.write_text(json.dumps(document | {"version": 1}))
    with pytest.warns(UserWarning, match="no effect in version 1"):
        assert load_instance(path) == predicted(None)
