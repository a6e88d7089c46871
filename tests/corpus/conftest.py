from urllib.parse import urlsplit

import numpy as np
import pooch
import pytest
import soundfile


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    """An empty data folder, and no download but from a server that a test has started."""
    retrieve = pooch.retrieve

    def local_only(url, *args, **kwargs):
        assert urlsplit(url).hostname == "127.0.0.1", f"a test tried to download {url}"
        return retrieve(url, *args, **kwargs)

    monkeypatch.setattr(pooch, "retrieve", local_only)
    monkeypatch.setenv("ASRFEAT_DATA", str(tmp_path / "asrfeat data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "asrfeat data"


@pytest.fixture
def write(tmp_path):
    """Writes files under tmp_path: text, bytes, or for a number a second of sound at that sample rate."""

    def write(files):
        for name, content in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, int):
                soundfile.write(path, 0.1 * np.sin(np.arange(content) / 5), content, format="WAV")
            else:
                path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path

    return write
