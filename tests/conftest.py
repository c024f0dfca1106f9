import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")  # Tests run side by side.
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def mlapd(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, in an empty folder. Returns the status, stdout and stderr."""
    from mlapd_gym.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["mlapd", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def boston():
    """The City of Boston's 311 requests of 2015, which are not part of this project."""
    folder = Path(os.environ.get("MLAPD_BOSTON", Path(__file__).parents[2] / "shared" / "boston-311"))
    if not folder.is_dir():
        pytest.skip("the Boston data is absent")
    return folder
