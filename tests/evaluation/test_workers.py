import os
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from distributed import Client

from mlapd_gym import InputError
from mlapd_gym.evaluation.workers import each_result
from support import COMMAND, output_of, wait_until

RUN = ["compare", "standard-v1", "--episodes=20", "--policy=waterfall", "--policy=pretrained", "--json"]


@pytest.fixture(scope="module")
def expected():
    return output_of(*RUN)


@pytest.fixture
def start():
    """Starts processes, and kills them after the test."""
    with ExitStack() as stack:

        def launch(*arguments):
            process = stack.enter_context(subprocess.Popen(list(map(str, arguments)), stdout=subprocess.PIPE))
            stack.callback(process.kill)
            return process

        yield launch


def has_a_result(folder):
    return lambda: (folder / "journal.jsonl").exists() and (folder / "journal.jsonl").stat().st_size


def test_two_jobs_killed_and_resumed_print_the_same_bytes_and_leave_no_worker(expected, start, tmp_path):
    process = start(*COMMAND, *RUN, "--jobs=2", "--out", tmp_path)
    wait_until(has_a_result(tmp_path), process)
    children = psutil.Process(process.pid).children()
    process.kill()
    assert process.communicate(timeout=60)[0] == b""  # The workers share this pipe, so they have ended too.
    assert len(children) >= 2
    assert output_of(*RUN, "--jobs=2", "--out", tmp_path) == expected


def test_a_cluster_that_loses_a_worker_prints_the_same_bytes(expected, start, tmp_path):
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--scheduler-file", file
    scheduler = start(*dask, "scheduler", "--port=0", *local)
    wait_until(file.exists, scheduler)
    workers = [start(*dask, "worker", "--no-nanny", "--nthreads=1", *local) for _ in range(2)]
    with Client(scheduler_file=file) as client:
        client.wait_for_workers(2, timeout=120)
        address = client.scheduler.address
    process = start(*COMMAND, *RUN, "--scheduler", address, "--out", tmp_path / "out")
    wait_until(has_a_result(tmp_path / "out"), process)
    workers[0].kill()
    assert process.communicate(timeout=200)[0] == expected


def test_the_tasks_of_a_local_worker_that_dies_are_run_again(tmp_path):
    def work(task):
        if task == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return task

    assert sorted(each_result(work, range(40), 2, None)) == list(range(40))


def test_an_absent_scheduler_is_named():
    with pytest.raises(InputError, match="no Dask scheduler"):
        list(each_result(abs, [1], 1, "nonsense://127.0.0.1:1"))
