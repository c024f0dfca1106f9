"""Files that released versions wrote must go on opening. The instance files are in tests/cases."""

import csv
import json
import shutil
from pathlib import Path

from mlapd_agents import Settings, load_policy, train
from mlapd_gym import run
from mlapd_gym.evaluation import load_results
from mlapd_gym.workloads import PRESETS

STORED = Path(__file__).with_name("stored")


def test_results_of_version_1_open_whole():
    results = load_results(STORED / "results-1")
    with (STORED / "results-1" / "episodes.csv").open() as file:
        assert [{key: str(value) for key, value in row.items()} for row in results.episodes] == list(
            csv.DictReader(file)
        )
    assert [(row["policy"], row["losses"]) for row in results.summary] == [("waterfall", 0), ("noadd", 2)]


def test_a_policy_of_version_1_acts_as_it_did():
    assert run(load_policy(STORED / "training-1"), PRESETS["MLAPD-Mixed-v0"].sample(0)).cost == 3469


def test_a_training_run_of_version_1_resumes(tmp_path):
    shutil.copytree(STORED / "training-1", tmp_path, dirs_exist_ok=True)
    old = json.loads((tmp_path / "training.json").read_text())
    train(old["targets"], tmp_path, Settings(**old["settings"] | {"steps": old["steps"] + 1}))
    assert json.loads((tmp_path / "training.json").read_text())["history"][:-1] == old["history"]
