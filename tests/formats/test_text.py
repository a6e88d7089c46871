import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asrfeat.errors import InputError
from asrfeat.formats import text
from asrfeat.formats.text import read_lines, read_text


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "words.txt"
    return lambda data: (path.write_bytes(data), path)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_way_of_saving_gives_the_same_lines(save, caplog, encoding, end, pack):
    path = save(pack(end.join([" año 1\t", "", "l’été créée «CAFÉ»", ""]).encode(encoding)))
    assert read_lines(path) == [(1, "año 1"), (3, "l’été créée «CAFÉ»")]
    assert ("is read as Windows-1252" in caplog.text) == (encoding == "cp1252")


@given(
    st.text(st.characters(exclude_categories=["Cc", "Cs"], exclude_characters="\ufeff")),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_any_text_survives(save, content, encoding):
    assert read_text(save(content.encode(encoding))) == content


@pytest.mark.parametrize("content", ["один два\n", "一二 三\n", "ship ʃ ɪ p\n"])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_needs_no_mark_in_any_script(save, content, encoding):
    assert read_text(save(content.encode(encoding))) == content


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("Příliš žluťoučký kůň", "cp1250"),
        ("привет", "cp1251"),
        ("Işık çok güzel değil mi", "cp1254"),
        ("こんにちは", "shift-jis"),
        ("今天天气很好", "gb18030"),
        ("plain words\n" * 20_000 + "año", "utf-8"),
    ],
    ids=lambda value: value[-9:],
)
def test_a_code_page_is_recognised(save, content, encoding):
    assert read_text(save(content.encode(encoding))) == content


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_compression_is_told_from_the_content(tmp_path, pack):
    (tmp_path / "a.gz").write_bytes(pack("año".encode()))
    assert read_text(tmp_path / "a.gz") == "año"


def test_lines_are_composed_and_counted_as_an_editor_does(save):
    data = "e\u0301\u2028x\x0cy\n\ufeffb\n\x1a".encode()
    assert read_lines(save(data)) == [(1, "é\u2028x\x0cy"), (2, "b")]


def test_a_given_encoding_is_used_and_checked(save):
    path = save("a\nпривет".encode("cp1251"))
    assert read_text(path, "cp1251") == "a\nпривет"
    assert read_text(save("Łódź".encode("cp1250")), "cp1252") == "£ódŸ"
    assert read_text(save("Łódź".encode("utf-8-sig")), "cp1252") == "Łódź"
    path = save("a\nпривет".encode("cp1251"))
    with pytest.raises(InputError, match=r":2: byte 0xef is not valid UTF-8"):
        read_text(path, "utf-8")
    with pytest.raises(InputError, match="unknown text encoding 'klingon'"):
        read_text(path, "klingon")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (bytes(range(256)), "binary data"),
        (bytes(100), "binary data"),
        (b"one " * 50 + b"\ntwo\x01", ":2: binary data"),
        (b"one two three\0four five six\n", "not text"),
        (b"PK\x03\x04", "application/zip"),
        (b"{\\rtf1 hello}", "RTF"),
        (gzip.compress(b"words" * 99)[:-9], "damaged compressed"),
        ("añ".encode("utf-16")[:-1], "not valid UTF-16"),
        ("один два".encode()[:-1], "not valid UTF-8"),
        (b"a\n" + b"x" * 1_000_001, ":2: the line is longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(save, data, cause):
    with pytest.raises(InputError, match=rf"words\.txt.*{cause}"):
        read_text(save(data))


def test_lines_at_the_limit_are_read(save):
    assert [len(line) for _, line in read_lines(save((b"x" * 1_000_000 + b"\n") * 2))] == [1_000_000] * 2


def test_the_size_limit_counts_unpacked_bytes(save, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read_text(save(gzip.compress(b"a\n" * 501)))
