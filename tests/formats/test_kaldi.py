import kaldiio
import numpy as np
import pytest

from asrfeat.errors import InputError
from asrfeat.formats.kaldi import ark_writer


def test_kaldiio_reads_the_archive_and_its_index_from_anywhere(tmp_path, monkeypatch):
    first, second = np.arange(12.0).reshape(3, 4).T, np.ones((1, 2), np.float32)
    monkeypatch.chdir(tmp_path)
    with ark_writer("my feats/a.ark", "my feats/a.scp") as write:
        write("año", first)
        write("take 2", second)
    monkeypatch.chdir(tmp_path.parent)
    stem = tmp_path / "my feats/a"
    for read in (dict(kaldiio.load_ark(f"{stem}.ark")), dict(kaldiio.load_scp(f"{stem}.scp"))):
        np.testing.assert_equal(read, {"año": first, "take%202": second})


def test_a_refused_matrix_costs_only_itself(tmp_path):
    with ark_writer(tmp_path / "a.ark", tmp_path / "a.scp") as write:
        write("a", np.eye(2))
        for key, values, cause in [("a", np.eye(2), "already"), ("b", np.ones(2), "matrix"), ("b", [[np.nan]], "NaN")]:
            with pytest.raises(InputError, match=cause):
                write(key, values)
        write("b", np.eye(3))
    np.testing.assert_equal(dict(kaldiio.load_scp(str(tmp_path / "a.scp"))), {"a": np.eye(2), "b": np.eye(3)})


def test_a_crash_leaves_neither_file(tmp_path):
    with pytest.raises(KeyboardInterrupt), ark_writer(tmp_path / "a.ark", tmp_path / "a.scp") as write:
        write("a", np.eye(2))
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())
