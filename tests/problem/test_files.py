import json
import os

import pytest

from mlapd_gym import InputError, load_instance, save_instance
from support import CASES, awkward, case, scaled

TEXT = (CASES / "cascade.json").read_text()


def test_saving_and_loading_keeps_every_bit(tmp_path):
    for instance in (scaled(awkward(seed), costs=0.1, times=1 / 3) for seed in range(30)):
        save_instance(instance, tmp_path / "instance.json")
        assert load_instance(tmp_path / "instance.json").requests == instance.requests
        assert load_instance(tmp_path / "instance.json").tree == instance.tree


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_marks_and_utf16_give_the_same_instance(tmp_path, encoding):
    (tmp_path / "saved.json").write_text(TEXT, encoding)
    assert load_instance(tmp_path / "saved.json") == case("cascade")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TEXT.replace('"version": 1', '"version": 3'), "version 3 is newer"),
        (TEXT.replace('"version": 1', '"version": 2'), '"predictions" must be a list'),
        (TEXT.replace('"node": "n5"', '"node": "n9"'), "request 4: unknown node 'n9'"),
        (TEXT.replace('"id": "n5"', '"id": "n4"'), "two nodes have the id 'n4'"),
        (TEXT.replace('"cost": 6', '"cost": NaN'), "node 'n0'.*finite"),
        (TEXT.replace('"arrival"', '"arival"'), 'request 0 lacks "arrival"'),
        (TEXT[:200], "line .* not JSON"),
        (json.dumps([1]), "not an mlapd-instance"),
        ("[" * 100_000, "JSON"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "bad.json").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.json: .*{cause}"):
        load_instance(tmp_path / "bad.json")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    save_instance(case("cascade"), tmp_path / "kept.json")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        save_instance(case("investment"), tmp_path / "kept.json")
    assert [load_instance(file) for file in tmp_path.iterdir()] == [case("cascade")]
