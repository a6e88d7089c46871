"""The rule that every command writes by."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from asrfeat.errors import InputError
from asrfeat.formats.outputs import read_record, writing_file, writing_into


def visible(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and ".asrfeat" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def write(folder, files, command="test", **options):
    with writing_into(folder, command, **options) as outputs:
        for name, text in files.items():
            outputs.path(name).parent.mkdir(parents=True, exist_ok=True)
            outputs.path(name).write_text(text)


def write_alone(folder, name, text, source=None, command="test", **options):
    with writing_into(folder, command, **options) as outputs, outputs.file(name, source) as path:
        path.write_text(text)


def test_its_own_unchanged_files_are_replaced_and_keep_their_permissions(tmp_path):
    write(tmp_path, {"a": "1", "deep/b": "1"})
    (tmp_path / "a").chmod(0o600)
    write(tmp_path, {"a": "2"})
    assert visible(tmp_path) == {"a": "2", "deep/b": "1"} and (tmp_path / "a").stat().st_mode & 0o777 == 0o600


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(tmp_path):
    write(tmp_path, {"a": "1"})
    status = (tmp_path / "a").stat()
    (tmp_path / "a").write_text("x")
    os.utime(tmp_path / "a", ns=(status.st_atime_ns, status.st_mtime_ns))
    with pytest.raises(InputError, match="a: it has been changed since asrfeat wrote it, so it is kept"):
        write_alone(tmp_path, "a", "2")
    assert visible(tmp_path) == {"a": "x"}
    write_alone(tmp_path, "a", "2", force=True)
    assert visible(tmp_path) == {"a": "2"}


@pytest.mark.parametrize("record", [None, "", "[]", '{"a": 1}'])
def test_without_a_sound_record_only_an_identical_file_is_taken_over(tmp_path, record):
    write(tmp_path, {"a": "1"})
    (tmp_path / ".asrfeat/written.json").unlink()
    if record is not None:
        (tmp_path / ".asrfeat/written.json").write_text(record)
    with pytest.raises(InputError, match="no record"):
        write_alone(tmp_path, "a", "2")
    write_alone(tmp_path, "a", "1")
    write_alone(tmp_path, "a", "2")
    assert visible(tmp_path) == {"a": "2"}


def test_a_file_belongs_to_its_command_and_its_recording(tmp_path):
    out, first, second = tmp_path / "out", tmp_path / "first", tmp_path / "second"
    first.write_text("one")
    second.write_text("two")
    write_alone(out, "a", "1", first)
    with pytest.raises(InputError, match=f"it was made from {first}"):
        write_alone(out, "a", "2", second)
    with pytest.raises(InputError, match="`asrfeat test` wrote it"):
        write_alone(out, "a", "2", first, command="other")
    first.write_text("edited")
    write_alone(out, "a", "3", first)
    write_alone(out, "a", "4", first.rename(tmp_path / "moved"))
    assert visible(out) == {"a": "4"}


def test_what_is_in_the_way_is_set_aside_and_named(tmp_path, caplog):
    out = tmp_path / "out"
    write(out, {"changed": "1"})
    for name in ("changed", "mine", "folder"):
        (out / name).write_text("precious")
    (tmp_path / "target").write_text("precious")
    (out / "link").symlink_to(tmp_path / "target")
    write(out, dict.fromkeys(["changed", "mine", "link", "folder/a"], "new"))
    kept = {f"set-aside/1/{name}": "precious" for name in ("changed", "mine", "link", "folder")}
    assert visible(out) == dict.fromkeys(["changed", "mine", "link", "folder/a"], "new") | kept
    assert "changed, folder, link, mine" in caplog.text


def test_a_correction_that_is_saved_meanwhile_survives(tmp_path):
    write(tmp_path, {"a": "1"})
    with writing_into(tmp_path, "test") as outputs:
        with outputs.file("a") as path:
            path.write_text("2")
        (tmp_path / "a").write_text("corrected")
    assert visible(tmp_path) == {"a": "2", "set-aside/1/a": "corrected"}


def test_files_that_belong_together_go_together(tmp_path):
    (tmp_path / "notes").write_text("mine")
    write(tmp_path, {"results": "1", "first/model": "1"}, whole=True)
    write(tmp_path, {"results": "2", "second/model": "2"}, whole=True)
    write(tmp_path, {"results": "3", "second/model": "3"}, whole=True)
    earlier = {"set-aside/1/results": "1", "set-aside/1/first/model": "1"}
    assert visible(tmp_path) == {"notes": "mine", "results": "3", "second/model": "3", **earlier}
    assert not (tmp_path / "first").exists()


@pytest.mark.parametrize("failing_move", range(1, 6))
def test_a_failure_while_the_files_move_is_undone(tmp_path, monkeypatch, failing_move):
    write(tmp_path, {"a": "1", "b": "1"})
    (tmp_path / "b").write_text("changed")
    move, calls = shutil.move, []

    def failing(*paths):
        calls.append(paths)
        if len(calls) == failing_move:
            raise OSError(28, "No space left on device")
        return move(*paths)

    monkeypatch.setattr(shutil, "move", failing)
    with pytest.raises(InputError, match="No space"):
        write(tmp_path, {"a": "2", "b": "2", "c": "2"})
    assert visible(tmp_path) == {"a": "1", "b": "changed"}


def test_a_killed_command_changes_nothing_and_its_draft_is_cleared_later(tmp_path):
    write(tmp_path, {"a": "1"})
    program = f"""
import os, pathlib
from asrfeat.formats.outputs import writing_into
with writing_into(pathlib.Path({str(tmp_path)!r}), "test") as outputs:
    outputs.path("a").write_text("half")
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 9
    assert (tmp_path / "a").read_text() == "1"
    write(tmp_path, {"b": "1"})
    assert visible(tmp_path) == {"a": "1", "b": "1"}


def test_commands_can_share_a_folder(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: write(tmp_path, {name: name}), map(str, range(40))))
    assert visible(tmp_path).keys() == read_record(tmp_path).keys() == set(map(str, range(40)))


def test_a_single_file_is_refused_before_any_work_and_an_input_even_with_force(tmp_path):
    (path := tmp_path / "a").write_text("mine")
    (tmp_path / "link").symlink_to(path)
    with pytest.raises(InputError, match="is kept"), writing_file(tmp_path / "link", "test"):
        pytest.fail("the work began")
    with pytest.raises(InputError, match="inputs"), writing_file(path, "test", force=True, inputs=[tmp_path / "link"]):
        pytest.fail("the work began")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a", "link"] and path.read_text() == "mine"


def test_a_record_has_no_say_outside_its_folder(tmp_path):
    (tmp_path / "thesis").write_text("mine")
    write(out := tmp_path / "out", {"a": "1"})
    record = {name: ["0", "test"] for name in ("../thesis", str(tmp_path / "thesis"))}
    (out / ".asrfeat/written.json").write_text(json.dumps(record))
    write(out, {"b": "2"}, whole=True)
    assert visible(tmp_path) == {"thesis": "mine", "out/a": "1", "out/b": "2"}
