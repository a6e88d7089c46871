import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from asrfeat.errors import InputError
from asrfeat.formats import atomic
from asrfeat.formats.atomic import atomic_file, atomic_folder


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in folder.rglob("*") if path.is_file()
    }


@pytest.fixture
def old(tmp_path):
    (tmp_path / "model").mkdir()
    (tmp_path / "model/old").write_text("old")
    return tmp_path / "model/old"


def test_a_file_appears_only_at_the_end(old):
    with atomic_file(old) as file:
        print("ñew", file=file, flush=True)
        assert old.read_text() == "old"
    assert contents(old.parent) == {"old": "ñew\n"}


@pytest.mark.parametrize("exchange", [True, False])
def test_a_folder_is_replaced_whole(tmp_path, old, monkeypatch, exchange):
    if not exchange:
        monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    with atomic_folder(old.parent) as draft:
        (draft / "new").write_text("new")
    assert contents(tmp_path) == {"model/new": "new"}


def test_a_failure_keeps_the_old_result_and_leaves_nothing(tmp_path, old):
    with pytest.raises(InputError, match="old: cannot be written: No space"), atomic_file(old) as file:
        file.write("half")
        raise OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(KeyboardInterrupt), atomic_folder(old.parent) as draft:
        (draft / "half").touch()
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"model/old": "old"}


def test_a_failure_between_the_two_renames_puts_the_old_folder_back(tmp_path, old, monkeypatch):
    monkeypatch.setattr(atomic, "_exchange", lambda *_: False)
    with pytest.raises(InputError, match="cannot be written"), atomic_folder(old.parent) as draft:
        draft.rmdir()
    assert contents(tmp_path) == {"model/old": "old"}


def test_a_killed_process_keeps_the_old_result(old):
    program = """
import os, sys
from asrfeat.formats.atomic import atomic_file, atomic_folder
with atomic_folder(sys.argv[1]) as draft, atomic_file(sys.argv[1] + "/old") as file:
    print("half", file=file, flush=True)
    os._exit(9)
"""
    assert subprocess.run([sys.executable, "-c", program, old.parent], check=False).returncode == 9
    assert old.read_text() == "old"


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions")
def test_permissions_are_the_ordinary_ones_or_the_old_file_s(tmp_path, old):
    with atomic_file(tmp_path / "deep/er/file", "wb"), atomic_folder(tmp_path / "folder"):
        pass
    assert (tmp_path / "deep/er/file").stat().st_mode == old.stat().st_mode
    assert (tmp_path / "folder").stat().st_mode == old.parent.stat().st_mode
    old.chmod(0o600)
    with atomic_file(old):
        pass
    assert old.stat().st_mode & 0o777 == 0o600


@pytest.mark.skipif(os.name != "posix", reason="links and named pipes")
def test_links_and_pipes_are_written_through(tmp_path, old):
    (tmp_path / "link").symlink_to(old)
    os.mkfifo(tmp_path / "pipe")
    with os.fdopen(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        for name in ("link", "pipe"):
            with atomic_file(tmp_path / name) as file:
                file.write("new")
        assert (old.read_text(), pipe.read()) == ("new", "new")


def test_impossible_targets_are_named(tmp_path, old, monkeypatch):
    monkeypatch.chdir(old.parent)
    for writer, path, cause in [
        (atomic_file, old.parent, "cannot be written"),
        (atomic_file, old / "below", "is in the way"),
        (atomic_folder, old, "is a file"),
        (atomic_folder, Path(), "holds the working folder"),
    ]:
        with pytest.raises(InputError, match=cause), writer(path):
            pass
    assert contents(tmp_path) == {"model/old": "old"}


def test_a_name_that_is_not_utf8_does_not_cost_the_file(tmp_path):
    with atomic_file(tmp_path / "results.json") as file:
        file.write('{"skipped": "é/caf\udce9.wav"}')
    assert (tmp_path / "results.json").read_text("utf-8") == '{"skipped": "é/caf%E9.wav"}'
