import hashlib
import io
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from asrfeat.corpus import download, fsdd, librispeech
from asrfeat.corpus.download import Archive
from asrfeat.corpus.load import load_corpus
from asrfeat.errors import InputError


def packed(files, links=()):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as archive:
        for name, target in links:
            link = tarfile.TarInfo(name)
            link.type, link.linkname = tarfile.SYMTYPE, target
            archive.addfile(link)
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return out.getvalue()


DIGITS = {f"digits-26eb/recordings/3_theo_{take}.wav": b"RIFF" for take in (0, 5, 10)}


@pytest.fixture
def server(monkeypatch):
    """Serves `server.files` on the loopback interface, in place of FSDD's and LibriSpeech's hosts."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            self.send_response(200 if self.path in server.files else 404)
            self.end_headers()
            self.wfile.write(server.files.get(self.path, b""))

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.url = {}, [], f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(fsdd, "ARCHIVE", Archive("fsdd.tar.gz", f"{server.url}/fsdd"))
        monkeypatch.setattr(librispeech, "SITE", server.url)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_missing_corpus_is_downloaded_once(server, data):
    server.files["/fsdd"] = packed(DIGITS)
    corpus = load_corpus("fsdd")
    assert corpus.test[0].audio == data / "fsdd/recordings/3_theo_0.wav"
    assert load_corpus("fsdd") == corpus and server.requests == ["/fsdd"]
    assert sorted(path.name for path in data.iterdir()) == ["downloads", "fsdd"]


def test_a_failure_says_which_file_to_put_where_and_that_file_is_used(server, data):
    with pytest.raises(InputError, match="HTTP 404") as failure:
        load_corpus("fsdd")
    assert f"Fetch {server.url}/fsdd and save it as {data / 'downloads/fsdd.tar.gz'}" in str(failure.value)
    (data / "downloads/fsdd.tar.gz").write_bytes(packed(DIGITS))
    assert len(load_corpus("fsdd").train) == 1 and len(server.requests) == 1


def test_checksums(server, data, monkeypatch):
    good = packed(DIGITS)
    monkeypatch.setattr(fsdd, "ARCHIVE", fsdd.ARCHIVE._replace(sha256=hashlib.sha256(good).hexdigest()))
    server.files["/fsdd"] = b"<html>Please log in</html>"
    with pytest.raises(InputError, match="checksum is wrong"):
        load_corpus("fsdd")
    by_hand = data / "downloads/fsdd.tar.gz"
    by_hand.write_bytes(b"another file")
    with pytest.raises(InputError, match=r"fsdd\.tar\.gz: its SHA-256"):
        load_corpus("fsdd")
    assert by_hand.read_bytes() == b"another file"
    by_hand.write_bytes(good)
    assert len(load_corpus("fsdd").test) == 1


@pytest.mark.parametrize(
    "content",
    [
        packed(DIGITS | {"digits-26eb/noise": hashlib.shake_128().digest(50_000)})[:30_000],
        b"<html>Please log in</html>",
        packed({"other/README": b"not the corpus"}),
        packed(DIGITS | {"digits-26eb/../../outside": b"x"}),
    ],
    ids=["truncated", "web page", "other archive", "path outside"],
)
def test_a_bad_archive_leaves_nothing_behind(server, data, content):
    server.files["/fsdd"] = content
    with pytest.raises(InputError, match=r"fsdd\.tar\.gz: cannot be unpacked"):
        load_corpus("fsdd")
    assert [path.name for path in data.iterdir()] == ["downloads"]


def test_links_are_not_restored(server, data, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    server.files["/fsdd"] = packed(DIGITS, links=[("digits-26eb/recordings", str(tmp_path / "elsewhere"))])
    assert len(load_corpus("fsdd").test) == 1
    assert not list((tmp_path / "elsewhere").iterdir())


def test_subsets_share_a_folder(server):
    for subset, speakers in (("train-clean-5", "12"), ("dev-clean-2", "3")):
        files = {f"LibriSpeech/{subset}/{s}/9/{s}-9.trans.txt": f"{s}-9-0 GO".encode() for s in speakers}
        server.files[f"/31/{subset}.tar.gz"] = packed(files | {"LibriSpeech/SPEAKERS.TXT": b"3 | F"})
    corpus = load_corpus("librispeech")
    assert len(corpus.train + corpus.dev) == 2 and [(u.speaker, u.gender) for u in corpus.test] == [("3", "f")]


def test_a_root_is_never_downloaded_to(server, tmp_path):
    with pytest.raises(InputError, match="expected recordings"):
        load_corpus("fsdd", root=tmp_path)
    assert not server.requests and not download.data_folder().exists()
