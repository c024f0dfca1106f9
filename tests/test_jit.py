import runpy
import sys

import numba
import pytest

from mlapd_gym import jit


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_says_why_once_and_on_a_terminal_alone(monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(jit.notice, "told", False)
    for step in (1, 2):
        names = {"__name__": "mlapd_gym.made_up"}
        exec(f"def add(x): return x + {step}", names)
        assert jit.kernel(names["add"])(1) == 1 + step
    assert capsys.readouterr().err == f"{jit.NOTICE}\n" * terminal


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbi", 0), ("*.nbi", 40), ("*.nbc", 0), ("*.nbc", 40)])
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, monkeypatch, pattern, kept):
    (tmp_path / "code.py").write_text("def add(x): return x + 1")
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    add = runpy.run_path(str(tmp_path / "code.py"), run_name="__main__")["add"]
    assert jit.kernel(add)(1) == 2
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    for hits in (0, 1):
        again = jit.kernel(add)
        assert (again(1), len(again.stats.cache_hits)) == (2, hits)
