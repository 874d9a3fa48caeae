import errno
import json
import signal
from pathlib import Path

import pytest

from trailbed.core.errors import OutputError
from trailbed.core.runtime.atomic_output import MANIFEST, check_writable, replacing


def write(folder, files, then=None):
    with replacing(folder) as staged:
        for name, text in files.items():
            (staged / name).parent.mkdir(exist_ok=True)
            (staged / name).write_text(text)
        if then is not None:
            raise then


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_new_results_replace_the_old_and_spare_the_users_files(tmp_path):
    write(tmp_path, {"result": "old", "a/poses": "old", "b/poses": "old", "c/poses": "old"})
    (tmp_path / "a" / "notes").write_text("mine")
    (tmp_path / "b" / "poses").write_text("edited")
    write(tmp_path, {"result": "new"})
    assert contents(tmp_path) == {"result": "new", "a/notes": "mine", "b/poses": "edited"}
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize("name", ["scenario.yaml", "scenario.yaml/poses"])
def test_a_users_file_is_never_replaced(tmp_path, name):
    (tmp_path / "scenario.yaml").write_text("mine")
    with pytest.raises(OutputError, match="Trailbed did not write it"):
        check_writable(tmp_path, [name])
    with pytest.raises(OutputError, match="Trailbed did not write it"):
        write(tmp_path, {"result": "new", name: "new"})
    assert contents(tmp_path) == {"scenario.yaml": "mine"}


@pytest.mark.parametrize(
    ("error", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), OutputError)],
)
def test_an_error_while_writing_leaves_the_earlier_results_whole(tmp_path, error, seen):
    write(tmp_path, {"result": "old", "a/poses": "old"})
    with pytest.raises(seen):
        write(tmp_path, {"result": "new"}, then=error)
    assert contents(tmp_path) == {"result": "old", "a/poses": "old"}


def test_ctrl_c_amid_the_renames_waits_until_all_are_done(tmp_path, monkeypatch):
    write(tmp_path, {"a": "old", "b": "old"})
    rename = Path.replace

    def rename_and_interrupt(path, target):
        rename(path, target)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Path, "replace", rename_and_interrupt)
    # A background job starts with SIGINT ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path, {"a": "new", "b": "new"})
    finally:
        signal.signal(signal.SIGINT, before)
    assert contents(tmp_path) == {"a": "new", "b": "new"}


def test_nothing_outside_the_folder_is_removed_whatever_the_manifest_lists(tmp_path):
    write(tmp_path / "out", {"result": "same"})
    (tmp_path / "outside").write_text("same")
    manifest = json.loads((tmp_path / "out" / MANIFEST).read_text())
    manifest["files"]["../outside"] = manifest["files"]["result"]
    (tmp_path / "out" / MANIFEST).write_text(json.dumps(manifest))
    write(tmp_path / "out", {"result": "new"})
    assert (tmp_path / "outside").exists()
