import os
from pathlib import Path

import pytest

from trailbed.core.runtime.store import Store

DATA = b"a line\n" + bytes(range(256)) * 4


def test_another_instance_reads_what_was_put(tmp_path):
    Store(tmp_path / "new", "map", 10_000).put("a1", DATA)
    assert Store(tmp_path / "new", "map", 10_000).get("a1") == DATA
    assert Store(tmp_path / "new", "map", 10_000).get("a2") is None
    assert Store(tmp_path / "new", "run", 10_000).get("a1") is None


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-1], bytes.swapcase])
def test_a_damaged_entry_is_a_miss_until_it_is_put_again(tmp_path, damage):
    store, path = Store(tmp_path, "map", 10_000), tmp_path / "a1.map"
    store.put("a1", DATA)
    path.write_bytes(damage(path.read_bytes()))
    assert store.get("a1") is None
    store.put("a1", DATA)
    assert store.get("a1") == DATA


def test_an_entry_that_cannot_be_written_is_a_miss(tmp_path):
    (tmp_path / "file").touch()
    store = Store(tmp_path / "file" / "cache", "map", 10_000)
    store.put("a1", DATA)
    assert store.get("a1") is None


def test_an_entry_beyond_the_capacity_evicts_nothing(tmp_path):
    store = Store(tmp_path, "map", 4_000)
    store.put("a", DATA)
    store.put("b", DATA * 4)
    assert (store.get("a"), store.get("b")) == (DATA, None)


def test_the_least_recently_used_entry_is_evicted_and_no_foreign_file(tmp_path):
    foreign = [tmp_path / "ff.map", tmp_path / "site.map"]
    for path in foreign:
        path.write_bytes(DATA * 10)
        os.utime(path, (0, 0))
    store = Store(tmp_path, "map", 4_000)
    for age, key in enumerate("abc", 1):
        store.put(key, DATA)
        os.utime(tmp_path / f"{key}.map", (age, age))
    store.get("a")
    store.put("d", DATA)
    assert [key for key in "abcd" if store.get(key)] == ["a", "c", "d"]
    assert all(path.exists() for path in foreign)


def test_an_entry_that_cannot_be_deleted_does_not_stop_the_eviction(tmp_path, monkeypatch):
    def unlink(path):
        if path.name == "b.map":
            raise PermissionError
        os.unlink(path)  # noqa: PTH108

    for age, key in enumerate("abc", 1):
        Store(tmp_path, "map", 10_000).put(key, DATA)
        os.utime(tmp_path / f"{key}.map", (age, age))
    monkeypatch.setattr(Path, "unlink", unlink)
    Store(tmp_path, "map", 3_000).put("d", DATA)
    assert sorted(path.stem for path in tmp_path.glob("*.map")) == ["b", "c", "d"]


def test_a_full_store_stays_within_its_capacity_and_is_seldom_listed(tmp_path, monkeypatch):
    listed, glob = [], Path.glob
    monkeypatch.setattr(Path, "glob", lambda path, name: listed.append(path) or glob(path, name))
    store = Store(tmp_path, "run", 200_000)
    for number in range(400):
        store.put(f"{number:x}", DATA)
        assert sum(path.stat().st_size for path in glob(tmp_path, "*.run")) <= 200_000
    # 445 kB were written, and the folder is listed once for each 20 kB.
    assert listed.count(tmp_path) <= 23


def test_a_key_cannot_name_a_file_outside_the_store(tmp_path):
    with pytest.raises(ValueError, match="hexadecimal"):
        Store(tmp_path, "map", 10_000).put("../a1", DATA)
